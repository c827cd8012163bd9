import { ascPlugin, memoryLayer, redisLayer } from 'fastify-asc'
import t from 'tap'
import { eventually, fakeClock, mapLayer, openApp, openCache, origin, settle } from '../../support/helpers.mjs'
import { startRedis } from '../../support/redis.mjs'

const idle = { hits: 0, misses: 0, errors: 0, evictions: 0, entries: 0, bytes: 0, skipped: false, queued: 0 }

t.test('a new cache has counted nothing, and gives out copies', async (t) => {
  const cache = openCache(t, { namespace: 'shop' })
  const before = cache.stats()
  await cache.get('a', () => 1)
  t.strictSame(before, {
    name: 'test',
    namespace: 'shop',
    hits: 0,
    staleHits: 0,
    misses: 0,
    sharedLoads: 0,
    loads: 0,
    loadTime: 0,
    errors: 0,
    evictions: 0,
    entries: 0,
    bytes: 0,
    layers: [{ name: 'memory', ...idle }]
  })
})

t.test('each read is a hit, a stale hit or a miss', async (t) => {
  const clock = fakeClock(t)
  const db = origin({ a: 1, bad: new Error('down') })
  const cache = openCache(t, { ttl: 1000, staleWhileRevalidate: 1000, get: db.get })

  const hold = db.hold()
  const reads = Promise.all([cache.get('a'), cache.get('a'), cache.get('a')])
  await clock.advance(40)
  hold.open()
  await reads
  t.has(cache.stats(), {
    hits: 0, misses: 3, sharedLoads: 2, loads: 1, loadTime: 40, entries: 1, layers: [{ hits: 0, misses: 1 }]
  })

  await cache.get('a')
  await clock.advance(1500)
  await cache.get('a')
  await settle()
  t.has(
    cache.stats(),
    { hits: 1, staleHits: 1, misses: 3, loads: 2, layers: [{ hits: 2, misses: 1 }] },
    'a refresh is a load, and no miss'
  )

  await Promise.allSettled([cache.get('bad'), cache.get('bad'), cache.get('none')])
  t.has(
    cache.stats(),
    { misses: 6, sharedLoads: 2, loads: 4, errors: 1 },
    'a failed load is one error; finding nothing is none'
  )

  await cache.set('b', 2)
  await cache.has('b')
  await cache.has('c')
  t.has(cache.stats(), { hits: 1, misses: 6, loads: 4, entries: 2 }, 'set and has are no reads')
})

t.test('a refresh that fails is an error, and no second read', async (t) => {
  const clock = fakeClock(t)
  const cache = openCache(t, { ttl: 1000, staleWhileRevalidate: 1000, get: () => { throw new Error('down') } })
  await cache.set('a', 1)
  await clock.advance(1500)
  t.equal(await cache.get('a'), 1)
  await settle()
  t.has(cache.stats(), { hits: 0, staleHits: 1, misses: 0, errors: 1 })
})

t.test('a batch is a read for each key, and one load', async (t) => {
  const cache = openCache(t, { getMany: (keys) => keys })
  await cache.getMany([1, 2, 3])
  await cache.getMany([3, 4])
  t.has(cache.stats(), { hits: 1, misses: 4, loads: 2 })
})

t.test('each layer has its own counters', async (t) => {
  const lower = mapLayer()
  const broken = { get () { throw new Error('down') } }
  const cache = openCache(t, { layers: [memoryLayer({ maxEntries: 1 }), broken, lower], get: () => 'x'.repeat(10_000) })
  lower.values.set('a', 'kept')
  await cache.get('a')
  await cache.get('b')
  const { layers: [memory, ...others], ...totals } = cache.stats()
  t.has(memory, { misses: 2, evictions: 1, entries: 1 })
  t.strictSame(others, [
    { ...idle, name: 'plain', misses: 2, errors: 2 },
    { ...idle, name: 'plain-2', hits: 1, misses: 1 }
  ])
  t.has(totals, { hits: 1, misses: 1, errors: 0, evictions: 1, entries: 1, bytes: memory.bytes })
})

t.test('bytes follow the entries', async (t) => {
  const cache = openCache(t)
  await cache.set('a', 'x'.repeat(10_000))
  t.ok(cache.stats().bytes > 10_000 && cache.stats().bytes < 25_000)
  await cache.clear('a')
  t.has(cache.stats(), { entries: 0, bytes: 0, evictions: 0 })
})

t.test('an outage shows as skipped and queued', async (t) => {
  const redis = await startRedis(t)
  const cache = openCache(t, { layers: [redisLayer({ url: redis.url })] })
  const layer = () => cache.stats().layers[0]
  await eventually(async () => await cache.set('a', 1) ?? cache.has('a'))
  await redis.stop()
  await cache.clear('a')
  t.has(layer(), { name: 'redis', skipped: true, queued: 1, entries: 0 })
  await redis.start()
  await eventually(() => !layer().skipped)
  t.equal(layer().queued, 0)
})

t.test('report() has every cache of the app, from any context', async (t) => {
  const get = (id) => id
  const app = await openApp(t, {
    caches: { users: { get, partition: (request) => request.query.tenant }, own: { get, scope: 'request' } }
  })
  const handler = async ({ diScope: { cradle } }) => {
    return [await cradle.users.get(1), await cradle.users.get(1), await cradle.own.get(1)]
  }
  let child
  app.get('/', handler)
  app.get('/page', { config: { asc: { response: true } } }, async () => 'page')
  await app.register(async (admin) => {
    child = admin
    await admin.register(ascPlugin, { ttl: '1h', caches: { audit: { get } } })
    admin.get('/', handler)
  }, { prefix: '/admin' })
  for (const url of ['/?tenant=a', '/?tenant=b', '/admin?tenant=a', '/page', '/page']) await app.inject(url)

  const rows = Object.fromEntries(app.asc.report().map(({ namespace, name, hits, misses }) => {
    return [`${namespace}:${name}`, [hits, misses]]
  }))
  t.strictSame(rows, {
    ':users': [1, 2],
    ':own': [0, 3],
    '/admin:audit': [0, 0],
    ':asc': [0, 0],
    ':asc.cache': [0, 0],
    ':asc.responses': [1, 1]
  }, "a view's own memory is not counted")
  t.strictSame(child.asc.report(), app.asc.report())
  t.strictSame(JSON.parse(JSON.stringify(app.asc.report())), app.asc.report(), 'it is plain JSON')
  t.strictSame(child.asc.cache('users').stats(), app.asc.report().find(({ name }) => name === 'users'))
})
