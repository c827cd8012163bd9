// The ASC class, the abstract-cache adapters and the contract suite.
import type { FastifyCachingPluginOptions } from '@fastify/caching'
import { createCache, fromAbstractCache, memoryLayer, toAbstractCache, type StoreLayer } from 'fastify-asc'
import ASC from 'fastify-asc/asc'
import { storeContract } from 'fastify-asc/testing'
import { expect, test } from 'tstyche'

test('ASC knows its keys and values', () => {
  const cache = new ASC<string, number>({
    memory: { ttl: 1000, disabled: false },
    layers: [
      { get: async () => undefined, set: async (key, data) => key.repeat(data), clear: async (key) => key.length }
    ],
    get: async (key) => key.length
  })
  expect(cache.get('a')).type.toBe<Promise<number>>()
  expect(cache.set('a', 1)).type.toBe<Promise<void>>()
  expect(cache.get).type.not.toBeCallableWith(1)
  expect(cache.set).type.not.toBeCallableWith('a', 'b')
  expect(ASC<string, number>).type.not.toBeConstructableWith({ get: async () => 'text' })
})

test('ASC infers them from a loader, also one with an optional parameter', () => {
  expect(new ASC({ get: async (key: string) => key.length })).type.toBe<ASC<string, number>>()
  expect(new ASC({ get: async (key: string, radix?: number) => parseInt(key, radix) })).type.toBe<ASC<string, number>>()
})

test('ASC takes callbacks', () => {
  const cache = new ASC<string, number>((key, done) => done(null, key.length))
  expect(cache.get('a', (_error, data) => { expect(data).type.toBe<number>() })).type.toBe<void>()
  expect(new ASC<string, number>([
    { get: (_key, done) => done(new Error('miss')), clear: (_key, done) => done() }
  ])).type.toBe<ASC<string, number>>()
})

test('the adapters fit each other and @fastify/caching', () => {
  const client = toAbstractCache(createCache({ name: 'a' }))
  expect<FastifyCachingPluginOptions>().type.toBeAssignableFrom({ cache: client })
  expect(fromAbstractCache(client)).type.toBe<StoreLayer>()
  expect(fromAbstractCache).type.not.toBeCallableWith({ get () {} })
})

test('storeContract takes a function', () => {
  expect(storeContract).type.toBeCallableWith(memoryLayer)
  expect(storeContract).type.not.toBeCallableWith(memoryLayer())
})
