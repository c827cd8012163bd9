import { redisLayer } from 'fastify-asc'
import t from 'tap'
import { eventually, fakeClock, gate, openApp, openCache, origin, settle } from '../../support/helpers.mjs'
import { PATIENT, startRedis } from '../../support/redis.mjs'

const OVERLOADED = { code: 'ASC_ERR_OVERLOADED', statusCode: 503 }
const range = (length) => Array.from({ length }, (_, index) => index)
const outcome = (read) => read.catch((error) => error.code)
const never = () => new Promise(() => {})

/** Wraps a loader, and keeps the most calls that it had at once. */
function counting (loader) {
  let running = 0
  const counted = async (...given) => {
    counted.most = Math.max(counted.most, ++running)
    try {
      await settle()
      return await loader(...given)
    } finally {
      running--
    }
  }
  return Object.assign(counted, { most: 0 })
}

t.test('loads take their turns in order, over all partitions and inline loaders', async (t) => {
  const order = []
  const get = counting((key) => order.push(key) && key)
  const cache = openCache(t, { maxLoads: '3', get })
  const ways = [(key) => cache.get(key), (key) => cache.get(key, get), (key) => cache.partition(`p${key}`).get(key)]
  t.same(await Promise.all(range(30).map((key) => ways[key % 3](key))), range(30))
  t.same([get.most, order], [3, range(30)])
})

t.test('a batch takes one place', async (t) => {
  const getMany = counting((keys) => keys)
  const cache = openCache(t, { maxLoads: 2, maxBatchSize: 10, getMany })
  t.same(await cache.getMany(range(100)), range(100))
  t.same([getMany.most, cache.stats().loads], [2, 10])
})

t.test('a getMany of more keys than the queue holds is not refused', async (t) => {
  const cache = openCache(t, { maxLoads: 5, timeout: '5m', get: async (key) => key })
  t.equal((await cache.getMany(range(6000))).at(-1), 5999)
})

t.test('a loader that fails frees its place, and hits need none', async (t) => {
  const db = origin({ hot: 'hot', bad: new Error('down'), next: 'next' })
  const cache = openCache(t, { maxLoads: 1, get: db.get })
  await cache.get('hot')
  const hold = db.hold()
  const reads = Promise.allSettled([cache.get('bad'), cache.get('next')])
  t.equal(await cache.get('hot'), 'hot')
  hold.open()
  t.match(await reads, [{ reason: db.rows.bad }, { value: 'next' }])
})

t.test('a read that waits for timeout gets a stale value, or a 503, and its loader is never called', async (t) => {
  const clock = fakeClock(t)
  const db = origin({ stale: 'old' })
  const cache = openCache(t, { maxLoads: 1, ttl: 10, staleIfError: '1h', timeout: 100, get: db.get })
  await cache.get('stale')
  await clock.advance(10)
  const reads = Promise.allSettled([cache.get('hung', never), cache.get('stale'), cache.get('new')])
  await clock.advance(100)
  t.match(await reads, [{ reason: { code: 'ASC_ERR_TIMEOUT' } }, { value: 'old' }, { reason: OVERLOADED }])
  await clock.advance(1000)
  t.equal(db.loads, 1)
})

t.test('a loader that goes on past its timeout keeps its place until it ends, or for one more', async (t) => {
  const clock = fakeClock(t)
  for (const ends of [true, false]) {
    const slow = gate()
    const db = origin()
    const cache = openCache(t, { maxLoads: 1, timeout: 100, get: db.get })
    outcome(cache.get('slow', () => slow))
    await clock.advance(100)
    await clock.advance(50)
    const next = cache.get('next')
    await clock.advance(49)
    t.equal(db.loads, 0)
    if (ends) slow.open()
    else await clock.advance(1)
    await next
    t.equal(db.loads, 1)
  }
})

t.test('past 5,000 waiting keys the refusal is immediate', async (t) => {
  const slow = gate()
  const app = await openApp(t, { caches: { rows: { maxLoads: 1, timeout: '5m', get: () => slow } } })
  app.get('/', (request, reply) => reply.cachedGet('rows', 'late'))
  await app.ready()
  const reads = range(5001).map((key) => app.asc.cache('rows').get(key))
  const refused = await app.inject('/')
  t.match([refused.statusCode, refused.json()], [503, { code: OVERLOADED.code, message: /queue of 5000/ }])
  slow.open('row')
  t.ok((await Promise.all(reads)).every((value) => value === 'row'))
  t.equal((await app.inject('/')).body, 'row')
})

t.test('closing refuses the queue', async (t) => {
  const cache = openCache(t, { maxLoads: 1, get: never })
  const reads = Promise.all(range(3).map((key) => outcome(cache.get(key))))
  await settle()
  await cache.close()
  t.same([await reads, cache.stats().loads], [Array(3).fill('ASC_ERR_CLOSED'), 1])
})

t.test('a clear while the load is queued is not undone', async (t) => {
  const db = origin({ key: 'old' })
  const cache = openCache(t, { maxLoads: 1, get: db.get })
  const hold = db.hold()
  const reads = [cache.get('first'), cache.get('key')]
  await cache.set('key', 'new')
  hold.open()
  await Promise.all(reads)
  t.equal(await cache.get('key'), 'new')
})

for (const options of [{}, { track: false }, { detached: true }]) {
  const settings = { maxLoads: 1, timeout: '1m', ...options }

  t.test(`no deadlock with ${JSON.stringify(options)}`, async (t) => {
    t.test('a loader reads its own cache, also keys that others have queued', async (t) => {
      const cache = openCache(t, { ...settings, get: async (n) => n === 0 ? 0 : await settle() ?? 1 + await read(n) })
      const read = (n) => cache.get(n - 1)
      t.same(await Promise.all([9, 8, 3, 20].map((n) => cache.get(n))), [9, 8, 3, 20])
    })

    t.test('a batch loader reads its own cache', async (t) => {
      const getMany = async (keys) => keys[0] < 10 ? keys : await cache.getMany(keys.map((key) => key - 10))
      const cache = openCache(t, { ...settings, getMany })
      t.same(await cache.getMany([31, 32]), [1, 2])
    })

    t.test('two caches read each other', async (t) => {
      const reading = (other) => async (n) => n === 0 ? 0 : await settle() ?? 1 + await other().get(n - 1)
      const a = openCache(t, { ...settings, name: 'a', get: reading(() => b) })
      const b = openCache(t, { ...settings, name: 'b', get: reading(() => a) })
      t.same(await Promise.all([a.get(5), b.get(5), a.get(2), b.get(8)]), [5, 5, 2, 8])
    })

    t.test('the way back leads through a load that somebody else began, in a cache without a limit', async (t) => {
      const entered = gate()
      const free = openCache(t, { ...options, name: 'free', get: () => entered.then(() => limited.get('inner')) })
      const limited = openCache(t, { ...settings, get: (key) => key === 'inner' ? 'row' : free.get('key') })
      const reads = [free.get('key'), limited.get('outer')]
      await settle()
      entered.open()
      t.same(await Promise.all(reads), ['row', 'row'])
    })
  })
}

t.test('a place is lent only to the loads that its holder waits for, and to one at a time', async (t) => {
  const leaf = counting((key) => key)
  const get = (key) => key === 'list' ? cache.getMany(range(20)) : leaf(key)
  const cache = openCache(t, { maxLoads: 3, get })
  const [list] = await Promise.all([cache.get('list'), ...range(20).map((key) => cache.get(`other ${key}`))])
  t.same([list, leaf.most], [range(20), 3])
})

t.test('caches that are stacked without a circle each keep their limit', async (t) => {
  const loaders = [counting((key) => middle.get(key)), counting((key) => bottom.get(key)), counting((key) => key)]
  const [top, middle, bottom] = [6, 3, 1].map((maxLoads, level) => {
    return openCache(t, { name: `level ${level}`, maxLoads, get: loaders[level] })
  })
  t.same(await Promise.all(range(20).map((key) => top.get(key))), range(20))
  t.same(loaders.map(({ most }) => most), [6, 3, 1])
})

t.test('a full queue does not refuse what a running loader asks for', async (t) => {
  const full = gate()
  const get = (key) => key === 'outer' ? full.then(() => cache.get('inner')) : key
  const cache = openCache(t, { maxLoads: 1, timeout: '5m', get })
  const reads = ['outer', ...range(5001)].map((key) => outcome(cache.get(key)))
  t.equal(await reads.at(-1), OVERLOADED.code)
  full.open()
  t.equal((await Promise.all(reads))[0], 'inner')
})

t.test("two instances whose loaders wait for keys in each other's queue", async (t) => {
  const redis = await startRedis(t)
  const queued = gate()
  const [a, b] = [1, 2].map(() => {
    const get = (key) => key.startsWith('via ') ? queued.then(() => cache.get(key.slice(4))) : key
    const layers = [redisLayer({ url: redis.url, ...PATIENT })]
    const cache = openCache(t, { maxLoads: 1, timeout: '2m', layers, get })
    return cache
  })
  const reads = [a.get('via b'), b.get('via a')]
  await eventually(() => a.stats().loads + b.stats().loads === 2)
  reads.push(a.get('a'), b.get('b'))
  await eventually(() => [a, b].every((cache) => cache.stats().layers[0].misses === 2))
  queued.open()
  t.same(await Promise.all(reads), ['b', 'a', 'a', 'b'])
})
