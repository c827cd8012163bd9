import t from 'tap'
import { memoryLayer } from 'fastify-asc'
import { now } from '../../../dist/lib/util/clock.js'
import { fakeClock } from '../../support/helpers.mjs'
import { openStore, range, slowed, watchedCache } from './support.mjs'

t.test('an entry is gone at the end of its time, and not before', async (t) => {
  const clock = fakeClock(t)
  const { put, peek, removed } = openStore(t)
  put('a', { keep: 300 })
  await clock.advance(299)
  t.ok(peek('a'))
  await clock.advance(1)
  t.equal(peek('a'), undefined)
  t.strictSame(removed, [['a', 'expired']])
})

t.test('an entry keeps its times exactly, fractions included', async (t) => {
  const clock = fakeClock(t)
  await clock.advance(0.5)
  const { put, peek } = openStore(t)
  const given = { loadedAt: now() - 10.25, asOf: now() - 20.25, ttl: 100.75 }
  const item = put('a', { ...given, keep: 50.75, fixed: true, hasBytes: true })
  for (const [field, value] of Object.entries({ ...given, storedAt: now() })) t.equal(item[field], value, field)
  t.strictSame([item.fixed, item.hasBytes], [true, true])
  await clock.advance(50.75)
  t.equal(peek('a'), undefined)
})

t.test('entries that nobody reads are swept from every cache on the layer', async (t) => {
  const clock = fakeClock(t)
  const layer = memoryLayer()
  const short = watchedCache(t, layer, { name: 'short', ttl: 500 })
  const long = watchedCache(t, layer, { name: 'long', ttl: 1500 })
  const endless = watchedCache(t, layer, { name: 'endless', ttl: Infinity })
  for (const { cache } of [short, long, endless]) await cache.get('a')
  await clock.advance(1000)
  t.strictSame([short.removed, long.removed], [[['a', 'expired']], []])
  await clock.advance(1000)
  t.strictSame([long.removed, endless.removed], [[['a', 'expired']], []])
  t.has(long.cache.stats(), { entries: 0, bytes: 0, evictions: 0 })
})

t.test('the sweep reaches entries that have proved popular, and starts again after the layer was empty', async (t) => {
  const clock = fakeClock(t)
  const { store, put, peek } = openStore(t, memoryLayer({ maxEntries: 100 }))
  for (let round = 0; round < 2; round++) {
    for (const id of range(100)) put(id, { keep: 500 })
    range(50).forEach(peek)
    put('one more', { keep: 500 })
    await clock.advance(1000)
    t.equal(store.entries, 0)
  }
})

t.test('a mass expiry is freed a slice at a time, without waiting between slices', async (t) => {
  const clock = fakeClock(t)
  const { store, put } = openStore(t)
  for (const id of range(10_000)) put(id, { keep: 500 })
  await clock.advance(1000)
  t.equal(store.entries, 9000)
  for (let turn = 0; turn < 9; turn++) await clock.advance(1)
  t.equal(store.entries, 0)
})

t.test('a sweep whose steps are slow ends its turn early, and goes on at once', async (t) => {
  const clock = fakeClock(t)
  const { store, put } = openStore(t, slowed(clock))
  for (const id of range(1000)) put(id, { keep: 500 })
  await clock.advance(1000)
  t.equal(store.entries, 900)
  await clock.advance(1)
  t.equal(store.entries, 800)
})

t.test('a sweep that the clock cut short pauses for less', async (t) => {
  const clock = fakeClock(t)
  const layer = memoryLayer()
  let slow = false
  const { put, removed } = openStore(t, {
    open: (host) => layer.open({ ...host, now: () => { clock.stall(slow ? 1 / 16 : 0); return now() } })
  })
  for (const id of range(499)) put(id)
  put('last', { keep: 500 })
  slow = true
  await clock.advance(1000)
  for (let turn = 0; turn < 4; turn++) await clock.advance(200)
  t.strictSame(removed, [['last', 'expired']])
})

t.test('an entry is not vouched for beyond the time at which it was stored', async (t) => {
  fakeClock(t)
  t.equal(openStore(t).put('a', { asOf: now() + 1000 }).asOf, now())
})

t.test('the sweep goes on from where it was, although that entry has left', async (t) => {
  const clock = fakeClock(t)
  const { store, put, removed } = openStore(t)
  for (const id of range(1500)) put(id)
  put('last', { keep: 500 })
  await clock.advance(1000)
  store.delete('1000')
  await clock.advance(1000)
  t.strictSame(removed, [['1000', 'cleared'], ['last', 'expired']])
})

t.test('a large layer is gone round within half a minute', async (t) => {
  const clock = fakeClock(t)
  const { put, removed } = openStore(t)
  for (const id of range(60_000)) put(id)
  put('last', { keep: 500 })
  for (let elapsed = 0; elapsed < 32_000; elapsed += 250) await clock.advance(250)
  t.strictSame(removed, [['last', 'expired']])
})
