// Under staleIfError, a failing origin is given pauses, and reads are answered meanwhile.
import t from 'tap'
import { fakeClock, openCache, origin, settle } from '../../support/helpers.mjs'
import { mapStore } from '../../support/map-store.mjs'

const DOWN = new Error('database down')

/** A cache whose `count` keys, from 0 up, have just expired. */
async function expired (t, count, options) {
  const clock = fakeClock(t)
  const keys = Array.from({ length: count }, (_, key) => key)
  const db = origin(keys.map(() => 'old'))
  const cache = openCache(t, { ttl: 1000, staleIfError: '1h', timeout: 5000, get: db.get, ...options })
  await cache.getMany(keys)
  await clock.advance(1000)
  db.rows.fill(DOWN)
  db.loads = 0
  async function readAll () {
    const values = new Set()
    for (const key of keys) values.add(await cache.get(key))
    return [...values]
  }
  return { clock, db, cache, readAll }
}

const STACKS = {
  memory: () => ['memory'],
  'a store': () => [mapStore()],
  'memory with a short ttl': () => [{ use: 'memory', ttl: 10 }, mapStore()]
}

for (const [stack, layers] of Object.entries(STACKS)) {
  t.test(`a key's pause begins at its second failure, doubles, and ends with a success: ${stack}`, async (t) => {
    const { clock, db, cache } = await expired(t, 1, { layers: layers() })
    const loads = []
    for (const wait of [0, 0, 0, 249, 1, 499, 1]) {
      await clock.advance(wait)
      t.equal(await cache.get(0), 'old')
      loads.push(db.loads)
    }
    t.same([loads, cache.stats().staleHits], [[1, 2, 2, 2, 3, 3, 4], 7])
    db.rows[0] = 'new'
    await clock.advance(1000)
    t.equal(await cache.get(0), 'new')
  })
}

t.test('only the first read waits for an origin that hangs', async (t) => {
  const { clock, db, cache } = await expired(t, 1)
  db.hold()
  const first = cache.get(0)
  await clock.advance(5000)
  t.same([await first, await cache.get(0)], ['old', 'old'])

  db.rows[0] = 'new'
  await clock.advance(250)
  const hold = db.hold()
  const retry = cache.get(0)
  await clock.advance(25)
  t.same([await retry, await cache.get(0), db.loads], ['old', 'old', 2])
  hold.open()
  await settle()
  t.equal(await cache.get(0), 'new')
})

t.test('when five keys fail in a row, one key tries for the rest', async (t) => {
  const { clock, db, cache, readAll } = await expired(t, 500)
  t.same([await readAll(), db.loads], [['old'], 5])
  await clock.advance(250)
  for (let key = 100; key < 500; key++) await cache.get(key)
  t.equal(db.loads, 6)
  db.rows.fill('new')
  await clock.advance(500)
  t.same(await readAll(), ['new'])
})

t.test('a few bad rows do not keep the good ones stale', async (t) => {
  const { clock, db, cache, readAll } = await expired(t, 20)
  db.rows.fill('new', 5)
  await readAll()
  await clock.advance(250)
  await readAll()
  t.equal(await cache.get(19), 'new')
})

t.test('a read with nothing to fall back on always tries', async (t) => {
  const { db, cache, readAll } = await expired(t, 10)
  await readAll()
  await cache.clear(0)
  await t.rejects(cache.get(0), DOWN)
  db.rows[0] = 'new'
  t.equal(await cache.get(0), 'new')
})

t.test('a pause does not stretch the stale window', async (t) => {
  const { clock, cache } = await expired(t, 1, { staleIfError: 100 })
  for (let read = 0; read < 2; read++) await cache.get(0)
  await clock.advance(100)
  await t.rejects(cache.get(0), DOWN)
})

t.test('a failure of long ago is forgotten', async (t) => {
  const { clock, db, cache } = await expired(t, 1)
  for (let read = 0; read < 2; read++) await cache.get(0)
  db.rows[0] = 'new'
  await clock.advance(120_000)
  const hold = db.hold()
  const read = cache.get(0)
  await clock.advance(1000)
  hold.open()
  t.equal(await read, 'new')
})
