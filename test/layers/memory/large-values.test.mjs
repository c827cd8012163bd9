// A value that displaces thousands of entries.
import { setImmediate as nextTurn } from 'node:timers/promises'
import t from 'tap'
import { memoryLayer } from 'fastify-asc'
import { fakeClock, openCache } from '../../support/helpers.mjs'

const MAX_BYTES = 2 ** 21
const large = (letter = 'x') => letter.repeat(1_000_000)

async function fullCache (t) {
  fakeClock(t)
  const cache = openCache(t, { layers: [memoryLayer({ maxBytes: MAX_BYTES })], get: () => 1 })
  for (let key = 0; cache.stats().evictions === 0; key++) await cache.get(key)
  return cache
}

/** The evictions in each turn until `work` has settled. `meanwhile` runs between the turns. */
async function evictionsByTurn (cache, work, meanwhile) {
  const state = { done: false, evictions: cache.stats().evictions }
  const counts = []
  work().finally(() => { state.done = true })
  do {
    const { evictions } = cache.stats()
    counts.push(evictions - state.evictions)
    await meanwhile?.()
    state.evictions = cache.stats().evictions
    await nextTurn()
  } while (!state.done)
  return [...counts, cache.stats().evictions - state.evictions]
}

t.test('makes room a slice a turn, within maxBytes, and is then held', async (t) => {
  const cache = await fullCache(t)
  const bytes = []
  const counts = await evictionsByTurn(cache, () => cache.set('large', large()), () => bytes.push(cache.stats().bytes))
  t.ok(counts.length > 7 && Math.max(...counts) <= 502, String(counts))
  t.ok(Math.max(...bytes, cache.stats().bytes) <= MAX_BYTES)
  t.equal((await cache.get('large')).length, 1_000_000)
})

t.test('is not stored if its key is cleared while it waits for room', async (t) => {
  const cache = await fullCache(t)
  const loading = cache.get('large', () => large())
  await nextTurn()
  await cache.clear('large')
  t.equal((await loading).length, 1_000_000)
  t.equal(await cache.has('large'), false)
})

t.test('is what a read gets that comes while it waits for room', async (t) => {
  const cache = await fullCache(t)
  await cache.get('large')
  const setting = cache.set('large', large())
  t.equal((await cache.get('large')).length, 1_000_000)
  await setting
})

t.test('takes the room of the value that it refreshes', async (t) => {
  const clock = fakeClock(t)
  const cache = openCache(t, { layers: [memoryLayer({ maxBytes: 1_500_000 })], ttl: 100, staleIfError: 1000 })
  await cache.set('small', 1)
  await cache.get('large', () => large('a'))
  clock.stall(100)
  t.equal((await cache.get('large', () => large('b')))[0], 'b')
  t.has(cache.stats(), { evictions: 0, entries: 2 })
})

t.test('gets in although others take the room as fast as it is made', async (t) => {
  const cache = await fullCache(t)
  let key = 0
  const counts = await evictionsByTurn(cache, () => cache.set('large', large()), async () => {
    for (let count = 0; count < 600 && key < 60_000; count++) await cache.get(`other ${key++}`)
  })
  t.ok(counts.length < 30, `${counts.length} turns`)
})

t.test('evicts nothing if it is not going to be held', async (t) => {
  for (const [maxBytes, ttl] of [[500_000, undefined], [1_000_100, undefined], [1_100_000, 0]]) {
    const layer = memoryLayer({ maxBytes })
    const neighbour = openCache(t, { name: 'neighbour', layers: [layer] })
    await neighbour.set('key', 'x'.repeat(200_000))
    await openCache(t, { ttl: '1m', layers: [{ use: layer, ttl }] }).set('large', large())
    t.equal(await neighbour.has('key'), true, `in ${maxBytes} bytes`)
  }
})
