import t from 'tap'
import { memoryLayer, redisLayer } from 'fastify-asc'
import { fakeClock, openCache, origin, settle } from '../../support/helpers.mjs'
import { startRedis } from '../../support/redis.mjs'

function counting (t, options) {
  let version = 0
  return { clock: fakeClock(t), cache: openCache(t, { get: () => ++version, ...options }) }
}

/** Asserts that the first value is served for exactly `life`. */
async function lives (t, { clock, cache }, life, ...rest) {
  t.equal(await cache.get('key', ...rest), 1)
  await clock.advance(life - 1)
  t.equal(await cache.get('key'), 1)
  await clock.advance(1)
  t.equal(await cache.has('key'), false)
  t.equal(await cache.get('key'), 2)
}

t.test('the default ttl is 60 s', (t) => lives(t, counting(t), 60_000))
t.test('or the longest layer ttl', (t) => {
  const layers = [{ use: 'memory', ttl: '1s' }, { use: memoryLayer(), ttl: '1h' }]
  return lives(t, counting(t, { layers }), 3_600_000)
})
t.test('a ttl past the range of timers holds', (t) => lives(t, counting(t, { ttl: 2 ** 31 + 5 }), 2 ** 31 + 5))
t.test("a call's ttl may be longer", (t) => lives(t, counting(t, { ttl: '1s' }), 5000, { ttl: '5s' }))
t.test("a call's ttl may be shorter", (t) => lives(t, counting(t), 10, undefined, { ttl: 10 }))
t.test("a layer's ttl caps a call's", (t) => {
  return lives(t, counting(t, { layers: [{ use: 'memory', ttl: '1s' }] }), 1000, { ttl: '1h' })
})

t.test("setTtl beats a call's ttl", (t) => {
  let version = 0
  const get = (_, { setTtl }) => {
    setTtl('2m')
    return ++version
  }
  return lives(t, counting(t, { ttl: 0, get }), 120_000, { ttl: 5 })
})

t.test('0 stores nothing, and Infinity never expires', async (t) => {
  const { clock, cache } = counting(t, { ttl: 0, staleIfError: '1h' })
  t.same(await Promise.all([cache.get('key'), cache.get('key')]), [1, 1])
  t.equal(await cache.get('key', { ttl: Infinity }), 2)
  await clock.advance(1e12)
  t.equal(await cache.get('key'), 2)
  await cache.set('key', 'gone')
  t.equal(cache.stats().entries, 0)
})

t.test('a fill keeps the remaining life, through any number of layers', async (t) => {
  const layers = [{ use: 'memory', ttl: 400 }, { use: memoryLayer(), ttl: 700 }, memoryLayer()]
  const { clock, cache } = counting(t, { ttl: 1000, layers })
  await cache.get('key')
  for (const [wait, hits] of [[399, [1, 0, 0]], [1, [1, 1, 0]], [400, [1, 1, 1]], [199, [2, 1, 1]]]) {
    await clock.advance(wait)
    t.equal(await cache.get('key'), 1)
    t.same(cache.stats().layers.map((layer) => layer.hits), hits)
  }
  await clock.advance(1)
  t.equal(await cache.get('key'), 2)
  t.same(cache.stats().layers.map(({ name }) => name), ['memory', 'memory-2', 'memory-3'])
})

t.test('jitter only shortens, and differently for each entry', async (t) => {
  const { clock, cache } = counting(t, { ttl: 1000, jitter: 0.5 })
  const keys = Array.from({ length: 200 }, (_, index) => index)
  const held = async () => (await Promise.all(keys.map((key) => cache.has(key)))).filter(Boolean).length
  await cache.getMany(keys)
  await clock.advance(499)
  t.equal(await held(), 200)
  await clock.advance(251)
  const half = await held()
  t.ok(half > 40 && half < 160)
  await clock.advance(250)
  t.equal(await held(), 0)
})

t.test('notFoundTtl remembers a missing row, and never serves that stale', async (t) => {
  const clock = fakeClock(t)
  const db = origin()
  const tags = (_, row) => [row.length.toString()]
  const cache = openCache(t, { notFoundTtl: 100, staleWhileRevalidate: '1h', tags, get: db.get })
  await cache.get('key')
  db.rows.key = 'created'
  t.same([await cache.get('key'), await cache.has('key'), db.loads], [undefined, false, 1])
  await clock.advance(100)
  t.equal(await cache.get('key'), 'created')
})

t.test('onRemove gets the key and the reason, and may call the cache', async (t) => {
  const removed = []
  const onRemove = async (key, reason) => {
    removed.push([key, reason, await cache.has(key)])
    throw new Error('reported, not thrown')
  }
  const { clock, cache } = counting(t, { layers: [memoryLayer({ maxEntries: 1 })], onRemove })
  await cache.get({ id: 1 })
  await cache.get(2)
  await cache.clear(2)
  await cache.partition('acme').get([3n])
  await clock.advance(61_000)
  await settle()
  t.strictSame(removed, [[{ id: 1 }, 'evicted', false], [2, 'cleared', false], [[3n], 'expired', false]])
})

t.test('with ttl 0, a lifetime that the loader chooses holds in Redis too', async (t) => {
  const { url } = await startRedis(t)
  const cache = openCache(t, { ttl: 0, layers: [redisLayer({ url, timeout: '10s' })] })
  await cache.get('chosen', (_, { setTtl }) => { setTtl('1m'); return 1 })
  await cache.get('not', () => 1)
  t.same([await cache.has('chosen'), await cache.has('not')], [true, false])
})
