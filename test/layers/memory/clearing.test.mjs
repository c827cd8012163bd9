import t from 'tap'
import { memoryLayer } from 'fastify-asc'
import { fakeClock, settle } from '../../support/helpers.mjs'
import { openStore, range, slowed, watchedCache } from './support.mjs'

const CLEARS = { clearAll: (store) => store.clearAll(), clearTags: (store) => store.clearTags(['all']) }

async function drain (clock, turns) {
  for (let turn = 0; turn < turns; turn++) await clock.advance(1)
}

for (const [name, clear] of Object.entries(CLEARS)) {
  t.test(`${name} hides every entry at once and frees them a slice at a time`, async (t) => {
    const clock = fakeClock(t)
    const { store, put, peek, removed } = openStore(t)
    // Enough to spill out of the first Map.
    const ids = range(35_000)
    for (const id of ids) put(id, { tags: ['all'] })
    t.equal(ids.filter(peek).length, ids.length)
    clear(store)
    t.equal(store.entries, 34_500)
    t.strictSame(ids.slice(-100).filter(peek), [])
    await drain(clock, 71)
    t.strictSame([store.entries, store.bytes], [0, 0])
    t.equal(removed.length, ids.length)
    t.equal(new Set(removed.filter(([, reason]) => reason === 'cleared').map(([id]) => id)).size, ids.length)
  })

  t.test(`${name} frees up to 500 entries in the call, and of more only what each turn has time for`, async (t) => {
    const clock = fakeClock(t)
    const { store, put } = openStore(t, slowed(clock))
    for (const id of range(500)) put(id, { tags: ['all'] })
    clear(store)
    t.equal(store.entries, 0)
    await drain(clock, 1)
    for (const id of range(600)) put(id, { tags: ['all'] })
    clear(store)
    t.equal(store.entries, 500)
    await drain(clock, 1)
    t.equal(store.entries, 400)
    await drain(clock, 4)
    t.equal(store.entries, 0)
  })

  t.test(`${name} spares another cache's entry that has taken the place of a cleared one`, async (t) => {
    const clock = fakeClock(t)
    const layer = memoryLayer({ maxEntries: 2000 })
    const [cleared, other] = [openStore(t, layer), openStore(t, layer, ':other')]
    for (const id of range(2000)) cleared.put(id, { tags: ['all'] })
    clear(cleared.store)
    for (const id of range(2000)) other.put(id, { tags: ['all'] })
    await drain(clock, 4)
    t.strictSame([cleared.store.entries, other.store.entries, range(2000).filter(other.peek).length], [0, 2000, 2000])
  })

  t.test(`what is stored while ${name} is still freeing stays, and answers to its tags`, async (t) => {
    const clock = fakeClock(t)
    const { store, put, peek } = openStore(t)
    for (const id of range(3000)) put(id, { tags: ['all', `own ${id}`] })
    clear(store)
    put('2998', { value: 'new', tags: ['all'] })
    put('2999', { value: 'new', tags: ['own 2999'] })
    await drain(clock, 7)
    t.strictSame([store.entries, peek('2998')?.value, peek('2999')?.value], [2, 'new', 'new'])
    store.clearTags(['all', 'own 2999'])
    t.equal(store.entries, 0)
  })

  t.test(`after ${name}, an entry leaves as cleared even if eviction gets to it first`, async (t) => {
    fakeClock(t)
    const { store, put, removed } = openStore(t, memoryLayer({ maxEntries: 2000 }))
    for (const id of range(2000)) put(id, { tags: ['all'] })
    clear(store)
    for (const id of range(1500, 'new')) put(id)
    t.equal(removed.length, 1500)
    t.strictSame(new Set(removed.map(([, reason]) => reason)), new Set(['cleared']))
  })
}

t.test('a tag covers the entries that have it now, in one cache', async (t) => {
  const layer = memoryLayer()
  const { store, put, peek } = openStore(t, layer)
  const other = openStore(t, layer, ':other')
  other.put('a', { tags: ['red'] })
  put('a', { tags: ['red', 'red', 'round'] })
  put('b', { tags: ['red'] })
  put('c', { tags: ['round'] })
  put('b', { tags: ['blue'] })
  store.clearTags(['red', 'unknown'])
  t.strictSame(['a', 'b', 'c'].filter(peek), ['b', 'c'])
  store.clearAll()
  t.ok(other.peek('a'))
})

t.test('onRemove hears each reason, with the original key', async (t) => {
  const clock = fakeClock(t)
  const { cache, removed } = watchedCache(t, memoryLayer({ maxEntries: 1 }), { ttl: 500, tags: () => ['tag'] })
  for (const leave of [
    () => cache.clear({ id: 1 }),
    () => cache.clearTags(['tag']),
    () => cache.clearAll(),
    () => clock.advance(1000),
    () => cache.get('other')
  ]) {
    await cache.get({ id: 1 })
    await leave()
  }
  await settle()
  t.strictSame(removed, ['cleared', 'cleared', 'cleared', 'expired', 'evicted'].map((reason) => [{ id: 1 }, reason]))
})
