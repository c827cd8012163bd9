// Promise 1 inside one process: each test forces one order of a read and an invalidation.
import t from 'tap'
import { ascPlugin, memoryLayer } from 'fastify-asc'
import { fakeClock, gate, openApp, openCache, origin, settle } from '../../support/helpers.mjs'
import { mapStore } from '../../support/map-store.mjs'

const WAYS = {
  clear: (cache) => cache.clear('key'),
  set: (cache) => cache.set('key', 'new'),
  clearTags: (cache) => cache.clearTags(['added late']),
  clearAll: (cache) => cache.clearAll()
}

function setUp (t, options) {
  const db = origin({ key: 'old', other: 'other' })
  const [upper, lower] = [mapStore('upper'), mapStore('lower')]
  const get = async (key, { addTags }) => {
    const row = await db.get(key)
    if (key === 'key') addTags('added late')
    return row
  }
  return { db, upper, lower, cache: openCache(t, { layers: ['memory', upper, lower], get, ...options }) }
}

/** Holds the store's next call of `method`, before or after it takes effect. */
function hold (store, when, method) {
  const held = Object.assign(gate(), { entered: gate() })
  store[when] = (called) => {
    if (called !== method) return
    store[when] = () => {}
    held.entered.open()
    return held
  }
  return held
}

for (const [way, invalidate] of Object.entries(WAYS)) {
  const races = {
    'a slow load': ({ db }) => db.hold(),
    'a slow read of a lower layer': async ({ cache, upper, lower }) => {
      const times = { loadedAt: Date.now(), storedAt: Date.now(), ttl: Infinity, until: Infinity }
      lower.entries.set('key', { value: 'old', ...times, tags: ['tadded late'] })
      return { held: hold(lower, 'after', 'get') }
    },
    'a slow write to a layer': ({ lower }) => hold(lower, 'before', 'set')
  }
  for (const [race, arrange] of Object.entries(races)) {
    t.test(`${race} does not undo ${way}`, async (t) => {
      const parts = setUp(t)
      const { db, cache, upper, lower } = parts
      const arranged = arrange(parts)
      const held = arranged.entered === undefined ? (await arranged).held : arranged
      const early = cache.get('key')
      await held.entered
      db.rows.key = 'new'
      await invalidate(cache)
      const during = cache.get('key')
      await settle()
      held.open()
      t.same([await early, await during], ['old', 'new'])
      await settle()
      t.notOk([upper, lower].some(({ entries }) => entries.get('key')?.value === 'old'))
      t.equal(await cache.get('key'), 'new')
    })
  }

  t.test(`a read in the middle of ${way} leaves nothing behind`, async (t) => {
    const { db, cache, lower } = setUp(t)
    await cache.get('key')
    db.rows.key = 'new'
    const held = hold(lower, 'before', way)
    const invalidating = invalidate(cache)
    await held.entered
    const during = cache.get('key')
    await settle()
    held.open()
    await Promise.all([invalidating, during])
    t.equal(await cache.get('key'), 'new')
  })

  t.test(`a layer that fails ${way} is not read until it has it`, async (t) => {
    const { db, cache, lower } = setUp(t, { layers: undefined })
    const stacked = openCache(t, { layers: [lower], tags: () => ['added late'], get: db.get })
    await Promise.all([cache.get('key'), stacked.get('key')])
    db.rows.key = 'new'
    lower.before = (method) => { if (method !== 'get') throw new Error('disk full') }
    await invalidate(stacked)
    t.equal(await stacked.get('key'), 'new')
    t.match(stacked.stats().layers, [{ skipped: true, queued: 1 }])
    lower.before = () => {}
    t.equal(await stacked.get('key'), 'new')
    t.match(stacked.stats().layers, [{ skipped: false, queued: 0 }])
  })
}

t.test('clearing another tag costs a load in flight nothing', async (t) => {
  const { db, cache } = setUp(t)
  const held = db.hold()
  const early = cache.get('other')
  await held.entered
  await cache.clearTags(['added late'])
  const during = cache.get('other')
  held.open()
  t.same([await early, await during, await cache.get('other'), db.loads], ['other', 'other', 'other', 1])
})

t.test('a read waits only briefly for a load that a cleared tag put in doubt, and keeps its own', async (t) => {
  const clock = fakeClock(t)
  const { db, cache } = setUp(t)
  const [first, second] = [db.hold(), db.hold()]
  const reads = [cache.get('key')]
  await first.entered
  db.rows.key = 'new'
  for (let round = 0; round < 3; round++) {
    await cache.clearTags([round === 0 ? 'added late' : 'unrelated'])
    reads.push(cache.get('key'), cache.get('key'))
    await clock.advance(100)
  }
  second.open()
  t.same([new Set(await Promise.all(reads.slice(1))), db.loads], [new Set(['new']), 2])
  first.open()
  t.same([await reads[0], await cache.get('key')], ['old', 'new'])
})

t.test('"nothing there" from before a cleared tag is not given to a later read', async (t) => {
  const { db, cache } = setUp(t)
  const held = db.hold()
  const early = cache.get('created')
  await held.entered
  db.rows.created = 'row'
  await cache.clearTags(['anything'])
  const later = cache.get('created')
  held.open()
  t.same([await early, await later], [undefined, 'row'])
})

t.test('of two sets the later one stays', async (t) => {
  const { cache, lower, upper } = setUp(t)
  const held = hold(lower, 'before', 'set')
  const sets = [cache.set('key', 'first'), cache.set('key', 'second')]
  await settle()
  held.open()
  await Promise.all(sets)
  const stored = () => [lower, upper].map((layer) => layer.entries.get('key').value)
  t.same([await cache.get('key'), ...stored()], ['second', 'second', 'second'])
})

t.test('a queue that overflows clears the whole layer', async (t) => {
  const { cache, lower } = setUp(t)
  await cache.get('other')
  lower.before = () => { throw new Error('disk full') }
  for (let key = 0; key <= 10_000; key++) await cache.clear(key)
  t.equal(cache.stats().layers[2].queued, 1)
  lower.before = () => {}
  await cache.close()
  t.equal(lower.entries.size, 0)
})

t.test('tags and clearAll stay inside a partition, and cover all from outside', async (t) => {
  const { cache } = setUp(t)
  const tenants = ['a', 'b', 'c'].map((id) => cache.partition(id))
  const held = () => Promise.all(tenants.map((tenant) => tenant.has('key')))
  await Promise.all(tenants.map((tenant) => tenant.get('key')))
  await tenants[0].clearTags(['added late'])
  t.same(await held(), [false, true, true])
  await tenants[1].clearAll()
  await cache.clearTags([])
  t.same(await held(), [false, false, true])
  await cache.clearTags(['added late'])
  t.same(await held(), [false, false, false])
})

t.test('a clear that fails during the replay of an earlier one is not taken for delivered', async (t) => {
  const { db, lower } = setUp(t)
  const cache = openCache(t, { layers: [lower], get: db.get })
  const broken = () => { throw new Error('disk full') }
  lower.before = broken
  await cache.clear('key')
  lower.before = () => {}
  const replaying = hold(lower, 'after', 'clear')
  const read = cache.get('other')
  await replaying.entered
  await openCache(t, { layers: [lower], get: db.get }).get('key')
  db.rows.key = 'new'
  lower.before = broken
  await cache.clear('key')
  lower.before = () => {}
  replaying.open()
  await read
  t.equal(await cache.get('key'), 'new')
})

t.test('memory that lies under a layer does not refill it with what a clear has yet to reach', async (t) => {
  const { db, upper, lower } = setUp(t)
  const memory = memoryLayer()
  const app = await openApp(t, { layers: [memory, upper, lower], get: db.get })
  let inverted
  await app.register(async (context) => {
    await context.register(ascPlugin, { layers: [lower, memory] })
    inverted = context.asc
  })
  await app.asc.get('key')
  db.rows.key = 'new'
  const held = hold(lower, 'after', 'clearAll')
  const clearing = app.asc.clearAll()
  await held.entered
  await app.asc.get('key')
  await inverted.get('key')
  held.open()
  await clearing
  t.equal(await inverted.get('key'), 'new')
})
