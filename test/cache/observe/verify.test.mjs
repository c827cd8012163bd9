import { subscribe, unsubscribe } from 'node:diagnostics_channel'
import { redisLayer } from 'fastify-asc'
import t from 'tap'
import { eventually, fakeClock, gate, openApp, openCache, origin, recorder, settle } from '../../support/helpers.mjs'
import { mapStore } from '../../support/map-store.mjs'
import { startRedis } from '../../support/redis.mjs'

const LAG = 1000

function mismatches (t) {
  const heard = []
  const hear = (message) => heard.push(message)
  subscribe('fastify-asc:mismatch', hear)
  t.teardown(() => { unsubscribe('fastify-asc:mismatch', hear) })
  return heard
}

/** A cache that holds "old" for a row that has become "new". */
async function changed (t, options) {
  const clock = fakeClock(t)
  const logger = recorder()
  const db = origin({ key: 'old' })
  const cache = openCache(t, { ttl: '1h', verify: 1, logger, tags: () => ['tag'], get: db.get, ...options })
  await cache.get('key')
  db.rows.key = 'new'
  return { clock, logger, db, cache }
}

for (const [stack, layers] of Object.entries({ memory: ['memory'], 'a store': [mapStore()] })) {
  t.test(`a row that changed without a clear is counted, published, logged once and cleared: ${stack}`, async (t) => {
    const heard = mismatches(t)
    const { clock, logger, db, cache } = await changed(t, { layers })
    t.equal(await cache.get('key'), 'old')
    await clock.advance(LAG - 1)
    t.same(heard, [])
    await clock.advance(1)
    t.match(heard, [{ cache: 'test', namespace: '', key: 'key' }])
    t.equal(await cache.get('key'), 'new')

    db.rows.key = 'newer'
    await cache.get('key')
    await clock.advance(LAG)
    t.match(cache.stats(), { verified: 2, mismatches: 2 })
    t.same(logger.warnings.map((line) => /verify/.test(line)), [true])
  })
}

const INVALIDATIONS = {
  clear: (cache) => cache.clear('key'),
  clearTags: (cache) => cache.clearTags(['tag']),
  set: (cache) => cache.set('key', 'new'),
  'a clear after which the row is as it was': async (cache, db) => {
    db.rows.key = 'old'
    await cache.clear('key')
    await cache.get('key')
  }
}

for (const [name, invalidate] of Object.entries(INVALIDATIONS)) {
  t.test(`a difference is not reported if ${name} was on its way`, async (t) => {
    const { clock, db, cache } = await changed(t)
    await cache.get('key')
    await clock.advance(LAG - 1)
    await invalidate(cache, db)
    await clock.advance(LAG)
    t.match(cache.stats(), { verified: 1, mismatches: 0 })
  })
}

t.test('values are compared as they are cached', async (t) => {
  class Row { toJSON () { return { at: new Date(5), bytes: Buffer.from('x'), map: new Map([[1n, NaN]]) } } }
  const clock = fakeClock(t)
  const cache = openCache(t, { verify: 1, clone: true, getMany: (keys) => keys.map(() => new Row()) })
  await cache.getMany([1, 2])
  for (const row of await cache.getMany([1, 2])) row.changed = true
  await settle()
  await clock.advance(LAG)
  t.match(cache.stats(), { verified: 2, mismatches: 0 })
})

t.test('it finds a row that has gone and one that has come, in a partition', async (t) => {
  const clock = fakeClock(t)
  const heard = mismatches(t)
  const db = origin({ gone: 'row' })
  const get = (key, { previous }) => previous ?? db.get(key)
  const cache = openCache(t, { verify: 1, notFoundTtl: '1h', get }).partition('acme')
  await cache.getMany(['gone', 'come'])
  Object.assign(db.rows, { gone: undefined, come: 'row' })
  await cache.getMany(['gone', 'come'])
  await clock.advance(LAG)
  t.same(heard.map(({ partition, key }) => `${partition} ${key}`).sort(), ['acme come', 'acme gone'])
  t.strictSame(await cache.getMany(['gone', 'come']), [undefined, 'row'])
})

t.test('no read waits for a check, or gets its error', async (t) => {
  const { clock, db, cache } = await changed(t)
  const hold = db.hold()
  await cache.get('key')
  await hold.entered
  t.equal(await cache.get('key'), 'old')
  await cache.clear('key')
  t.equal(await cache.get('key'), 'new')
  hold.fail(new Error('down'))
  await clock.advance(LAG)
  t.match(cache.stats(), { mismatches: 0, loads: 3 })
})

t.test('it reloads its share of the hits, and four at a time at most', async (t) => {
  const { random } = Math
  t.teardown(() => { Math.random = random })
  const db = origin({ key: 'row' })
  const sampled = openCache(t, { ttl: '1h', verify: '0.1', get: db.get })
  await sampled.get('key')
  for (let hit = 0; hit < 50; hit++) {
    Math.random = () => hit / 50
    await sampled.get('key')
    await settle()
  }
  t.equal(db.loads, 1 + 5)

  const hung = openCache(t, { ttl: '1h', verify: 1, get: () => gate() })
  for (let key = 0; key < 50; key++) await hung.set(key, 'row').then(() => hung.get(key))
  await settle()
  t.equal(hung.stats().loads, 4)
})

t.test('a check never takes the last place under maxLoads', async (t) => {
  const cache = openCache(t, { ttl: '1h', verify: 1, maxLoads: 2, get: (key) => key === 'miss' ? 'row' : gate() })
  for (const key of [1, 2, 3]) await cache.set(key, 'row').then(() => cache.get(key))
  await settle()
  t.same([cache.stats().loads, await cache.get('miss')], [1, 'row'])
})

t.test('hits through a view and through cachedGet are checked', async (t) => {
  const db = origin({ a: 'old', b: 'old' })
  const app = await openApp(t, { ttl: '1h', verify: 1, caches: { rows: { get: db.get } } })
  app.get('/a', (request) => request.diScope.resolve('rows').get('a'))
  app.get('/b', (request, reply) => reply.cachedGet('rows', 'b'))
  const read = () => Promise.all(['/a', '/b'].map(async (url) => (await app.inject(url)).body))
  await read()
  const clock = fakeClock(t)
  Object.assign(db.rows, { a: 'new', b: 'new' })
  t.same(await read(), ['old', 'old'])
  await clock.advance(LAG)
  t.same(await read(), ['new', 'new'])
})

t.test('what one instance finds in Redis is cleared for the others', async (t) => {
  const { url } = await startRedis(t)
  const db = origin({ key: { name: 'old', at: new Date(1) } })
  const open = (options) => openCache(t, { ttl: '1h', get: db.get, ...options })
  const shared = () => redisLayer({ url, timeout: '30s', maxLag: 300 })
  const [checker, other] = [open({ layers: [shared()], verify: 1 }), open({ layers: ['memory', shared()] })]
  await eventually(async () => await other.get('key') && await checker.get('key') && checker.stats().verified > 0)
  t.equal(checker.stats().mismatches, 0)
  db.rows.key = { name: 'new' }
  await eventually(async () => await checker.get('key') && checker.stats().mismatches > 0)
  await eventually(async () => (await other.get('key')).name === 'new')
})
