// createCache and the layers.
import {
  aroundTransaction, createCache, errorCodes, memoryLayer, redisLayer, toAbstractCache,
  type Cache, type ErrorCode, type Key, type Layer, type PlainLayer, type StandaloneCache, type StoreLayer
} from 'fastify-asc'
import { Cluster, Redis } from 'ioredis'
import { Cluster as Cluster5, Redis as Redis5 } from 'ioredis5'
import { expect, test } from 'tstyche'

interface User { id: string, name: string }
declare function findUser (id: string): Promise<User | undefined>
declare function findUsers (ids: readonly string[]): Promise<Array<User | undefined>>
declare function mapUsers (ids: string[]): Promise<Map<string, User>>
const name = 'users'

test('createCache takes key and value from the loader', () => {
  expect(createCache({ name, get: findUser })).type.toBe<StandaloneCache<string, User>>()
  expect(createCache({
    name,
    get: async (id: number, { setTtl }) => { setTtl('1s'); return String(id) }
  })).type.toBe<StandaloneCache<number, string>>()
  expect(createCache({ name, getMany: findUsers })).type.toBe<StandaloneCache<string, User>>()
  expect(createCache({ name, getMany: mapUsers })).type.toBe<StandaloneCache<string, User>>()
  expect(createCache({
    name,
    getMany: async (ids: number[], { signal }) => ids.map(() => signal.aborted)
  })).type.toBe<StandaloneCache<number, boolean>>()
  expect(createCache({
    name, get: findUser, tags: (id, user) => [id, user.name]
  })).type.toBe<StandaloneCache<string, User>>()
  expect(createCache({ name })).type.toBe<StandaloneCache<Key, unknown>>()
  expect(createCache({ name, get: () => findUser('1') })).type.toBe<StandaloneCache<Key, User>>()
  expect(createCache).type.not.toBeCallableWith({ get: findUser })
  expect(createCache).type.not.toBeCallableWith({ name, scope: 'request' })
  expect(createCache).type.toBeCallableWith({ name, logger: console })
})

test('batches take keyOf and errors, and settings take text', () => {
  const rows = async (ids: number[]) => ids.map((id): User => ({ id: String(id), name }))
  expect(createCache({ name, getMany: rows, keyOf: (user) => user.id })).type.toBe<StandaloneCache<number, User>>()
  expect(createCache({ name, getMany: rows, normalizeKey: Number }).get('7')).type.toBe<Promise<User | undefined>>()
  expect(createCache({
    name, get: findUser, normalizeKey: (id) => id.toLowerCase()
  })).type.toBe<StandaloneCache<string, User>>()
  expect(createCache({
    name, getMany: async (ids: string[]) => (await findUsers(ids)).map((user) => user ?? new Error('none'))
  })).type.toBe<StandaloneCache<string, User>>()
  const { URL: url, SETTING: text } = process.env
  expect(redisLayer).type.toBeCallableWith({ url: 'redis://host', strictInvalidation: text })
  expect(createCache).type.toBeCallableWith({
    name, layers: ['memory', url && redisLayer({ url })], jitter: text, clone: text, maxLoads: text, verify: text
  })
})

test('with key and value stated, the loader knows both', () => {
  createCache<string, User>({
    name,
    get (id, { previous }) {
      expect(previous).type.toBe<User | undefined>()
      return previous ?? findUser(id)
    }
  })
})

test('a loader that always finds something leaves out undefined', () => {
  const cache = createCache<string, User>({ name })
  expect(cache.get('1')).type.toBe<Promise<User | undefined>>()
  expect(cache.get('1', findUser, { ttl: '1s', tags: ['a'] })).type.toBe<Promise<User | undefined>>()
  expect(cache.get('1', (id): User => ({ id, name }))).type.toBe<Promise<User>>()
  expect(cache.get('1', (id) => ({ id, name: id }))).type.toBe<Promise<User>>()
  expect(cache.get('1', undefined, { ttl: 1 })).type.toBe<Promise<User | undefined>>()
  expect(cache.get('1', (): undefined => undefined)).type.toBe<Promise<User | undefined>>()
  expect(cache.get).type.not.toBeCallableWith('1', { tll: 1 })
})

test('a standalone cache stands in for an injected one', () => {
  expect(createCache({ name, get: findUser })).type.toBeAssignableTo<Cache<string, User>>()
  expect(createCache({ name, get: findUser })).type.not.toBeAssignableTo<Cache<number, User>>()
  expect(toAbstractCache).type.toBeCallableWith(createCache({ name, get: findUser }))
})

test('plain layers', () => {
  const values = new Map<string, User>()
  const typed: PlainLayer<string, User> = {
    get: (id) => values.get(id),
    set: (id, user, { ttl }) => ttl > 0 && values.set(id, user),
    clear: (id) => values.delete(id)
  }
  expect(typed).type.toBeAssignableTo<Layer>()
  expect(createCache({
    name,
    get: findUser,
    layers: ['memory', typed, { use: typed, ttl: '1m' }]
  })).type.toBe<StandaloneCache<string, User>>()
  expect(createCache).type.toBeCallableWith({ name, layers: [{ get: findUser }] })
  expect(createCache).type.not.toBeCallableWith({ name, layers: [{ set: () => {} }] })
  expect(createCache).type.not.toBeCallableWith({ name, layers: [memoryLayer] })
  expect(createCache).type.not.toBeCallableWith({ name, layers: [new Redis()] })
})

test('redisLayer takes ioredis 5 and 6', () => {
  expect(redisLayer({ client: new Redis() })).type.toBe<StoreLayer>()
  expect(redisLayer).type.toBeCallableWith({ client: new Cluster([]) })
  expect(redisLayer).type.toBeCallableWith({ client: new Redis5() })
  expect(redisLayer).type.toBeCallableWith({ client: new Cluster5([]) })
  expect(redisLayer).type.toBeCallableWith({
    url: 'redis://127.0.0.1',
    maxLag: '2s',
    codec: { encode: JSON.stringify, decode: (bytes: Buffer) => JSON.parse(String(bytes)) }
  })
  expect(redisLayer).type.not.toBeCallableWith({ client: 'redis://127.0.0.1' })
  expect(redisLayer).type.not.toBeCallableWith({ client: new Map() })
  expect(redisLayer).type.not.toBeCallableWith(new Redis())
})

test('what only the built-in layers may say is hidden', () => {
  expect(memoryLayer()).type.not.toHaveProperty('local')
  expect(memoryLayer()).type.not.toHaveProperty('bare')
})

test('errors', (error?: unknown) => {
  if (error instanceof errorCodes.ASC_ERR_TIMEOUT) expect(error.code).type.toBe<ErrorCode>()
  expect(errorCodes).type.not.toHaveProperty('ASC_ERR_TIMEOUTS')
})

test('keyOf, normalizeKey and errors in a batch leave the inferred types as they are', () => {
  const byRows = createCache({ name, getMany: async (ids: string[]): Promise<User[]> => [], keyOf: (user) => user.id })
  expect(byRows).type.toBe<StandaloneCache<string, User>>()
  const withErrors = createCache({ name, getMany: (ids: string[]): Array<User | Error> => [] })
  expect(withErrors.peek('1')).type.toBe<Promise<User | undefined>>()
  const normalized = createCache({ name, get: findUser, normalizeKey: (id) => id.trim(), version: 2 })
  expect(normalized).type.toBe<StandaloneCache<string, User>>()
  const byNumber = createCache({ name, get: (id: number) => id, normalizeKey: Number })
  expect(byNumber).type.toBe<StandaloneCache<number | string, number>>()
  const inferred = createCache({ name, normalizeKey: BigInt, get: (id) => id })
  expect(inferred).type.toBe<StandaloneCache<bigint | string, bigint>>()
  expect(createCache({ name, normalizeKey: String, get: findUser })).type.toBe<StandaloneCache<string, User>>()
})

test('aroundTransaction gives the result of its work', () => {
  expect(aroundTransaction(() => findUser('1'))).type.toBe<Promise<User | undefined>>()
  expect(aroundTransaction(() => 1)).type.toBe<Promise<number>>()
  expect(aroundTransaction).type.not.toBeCallableWith(findUser('1'))
})
