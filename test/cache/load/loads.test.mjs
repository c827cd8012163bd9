import t from 'tap'
import { redisLayer } from 'fastify-asc'
import { fakeClock, gate, openCache, origin, recorder, settle } from '../../support/helpers.mjs'
import { packageWithSkew } from '../../support/recipe.mjs'
import { freePort } from '../../support/redis.mjs'

const times = (count, action) => Array.from({ length: count }, action)

t.test('concurrent reads share one load', async (t) => {
  const db = origin({ key: 'row' })
  const cache = openCache(t, { layers: [], get: db.get })
  t.same(await Promise.all(times(10, () => cache.get('key'))), times(10, () => 'row'))
  t.match(cache.stats(), { loads: 1, misses: 10, sharedLoads: 9, hits: 0 })
  await cache.get('key')
  t.equal(db.loads, 2, 'no layers, so nothing was kept')
})

t.test('ten callers of a failing loader make one call and all get its error; the next tries again', async (t) => {
  const db = origin({ key: new Error('database down') })
  const cache = openCache(t, { notFoundTtl: '1h', get: db.get })
  const results = await Promise.allSettled(times(10, () => cache.get('key')))
  t.ok(results.every(({ reason }) => reason === db.rows.key))
  db.rows.key = 'row'
  t.same([await cache.get('key'), db.loads, cache.stats().errors], ['row', 2, 1])
})

t.test('a loader that throws at once rejects', async (t) => {
  const cache = openCache(t)
  await t.rejects(cache.get('key', () => { throw new Error('at once') }), { message: 'at once' })
  t.equal(await cache.get('key', () => 'row'), 'row')
})

t.test('a read with a loader does not settle for the miss of one without', async (t) => {
  const cache = openCache(t)
  const reads = [cache.get('key'), cache.get('key'), cache.get('key', () => 'row')]
  t.same(await Promise.all(reads), [undefined, undefined, 'row'])
})

t.test('a loader that hangs is aborted, and its late result is dropped', async (t) => {
  const clock = fakeClock(t)
  const cache = openCache(t)
  const late = gate()
  let signal
  const hang = (_, context) => {
    signal = context.signal
    return late
  }
  const hung = t.rejects(cache.get('key', hang), { code: 'ASC_ERR_TIMEOUT', message: /"test".*30000 ms/ })
  await clock.advance(29_999)
  t.equal(signal.aborted, false)
  await clock.advance(1)
  await hung
  t.equal(signal.aborted, true)
  late.open('late')
  await settle()
  t.equal(await cache.get('key', () => 'row'), 'row')
})

t.test('a loader that asks for its own key is told so', async (t) => {
  const cache = openCache(t)
  const service = async () => { await settle(); return { user: await cache.get('key') } }
  for (const loader of [
    () => cache.get('key'),
    async () => await service(),
    async () => { await settle(); return cache.getMany(['key']) }
  ]) {
    await t.rejects(cache.get('key', loader), { code: 'ASC_ERR_LOADER_CYCLE' })
  }
  t.equal(await cache.get('key', () => cache.get('other', () => 'row')), 'row', 'another key is fine')
})

t.test('a loader that has outlived its timeout is not taken for a later one', async (t) => {
  const clock = fakeClock(t)
  const cache = openCache(t, { timeout: 100 })
  const [resume, later, joined] = [gate(), gate(), gate()]
  const hung = t.rejects(cache.get('slow', async () => {
    await resume
    joined.open(cache.get('other'))
  }), { code: 'ASC_ERR_TIMEOUT' })
  await clock.advance(100)
  await hung
  const other = cache.get('other', () => later)
  resume.open()
  await settle()
  later.open('row')
  t.strictSame(await Promise.all([joined, other]), ['row', 'row'])
})

t.test('a loader may join a load in another copy of the package', async (t) => {
  const [outer, inner] = [1, 2].map((skew) => packageWithSkew(skew).createCache({ name: 'test' }))
  const row = gate()
  const reads = [inner.get('key', () => row), outer.get('key', () => inner.get('key'))]
  row.open('row')
  t.strictSame(await Promise.all(reads), ['row', 'row'])
})

t.test('a loader without return is pointed out', async (t) => {
  const logger = recorder()
  const cache = openCache(t, { logger })
  const db = origin()
  for (const loader of [
    db.get,
    (id) => db.get(id),
    async ({ id }) => { return db.get(id) },
    () => {},
    db.get.bind(db),
    (id) => [id].find((row) => { db.get(row); return false })
  ]) {
    await cache.get('key', loader)
  }
  t.same(logger.warnings, [])
  await cache.get('key', async (id) => { await db.get(id) })
  t.match(logger.warnings, [/add "return"/])
})

t.test('closing rejects loads in flight and later calls', async (t) => {
  const cache = openCache(t)
  await cache.set('held', 1)
  const loading = t.rejects(cache.get('key', gate), { code: 'ASC_ERR_CLOSED' })
  await Promise.all([cache.close(), cache.close()])
  await loading
  for (const method of ['get', 'set', 'has', 'clear']) {
    await t.rejects(cache[method]('held', method === 'set' ? 1 : undefined), { code: 'ASC_ERR_CLOSED' })
  }
})

t.test('a logger that throws does not hold up a read', async (t) => {
  const layers = [redisLayer({ url: `redis://127.0.0.1:${await freePort()}` })]
  const logger = { info () {}, warn () { throw new Error('log full') } }
  const cache = openCache(t, { layers, maxValueBytes: 1, logger })
  t.equal(await cache.get('key', () => 'row'), 'row')
})
