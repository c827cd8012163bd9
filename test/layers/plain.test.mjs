import t from 'tap'
import { createCache } from 'fastify-asc'
import { fakeClock, gate, mapLayer, openCache, origin, recorder } from '../support/helpers.mjs'

t.test('a plain layer gets original keys, bare values and the remaining life', async (t) => {
  fakeClock(t)
  const layer = mapLayer()
  const key = { id: 1 }
  const cache = openCache(t, {
    ttl: '1m',
    layers: ['memory', { use: layer, ttl: '10s' }],
    get: () => ({ name: 'Ada' })
  })
  await cache.get(key)
  t.same(layer.values.get(key), { name: 'Ada' })
  await cache.set(key, 'short', { ttl: 5 })
  await cache.clear(key)
  t.same(layer.calls, [['get', key], ['set', key, 10_000], ['set', key, 5], ['clear', key]])
})

t.test('a hit fills the layers above it and not those below', async (t) => {
  const [above, source, below] = [mapLayer(), mapLayer(), mapLayer()]
  source.values.set('key', null)
  const cache = openCache(t, { layers: ['memory', above, source, below], get: () => t.fail('the loader ran') })
  t.same(await Promise.all([cache.get('key'), cache.get('key')]), [null, null])
  t.same([above.values.get('key'), source.calls.length, below.calls, cache.stats().entries], [null, 1, [], 1])
})

t.test('a read-only layer is a source, whose values get tags and partitions', async (t) => {
  const db = origin({ key: 'old' })
  const cache = openCache(t, { layers: ['memory', { get: db.get }], tags: () => ['tag'] }).partition('acme')
  for (const clear of [() => cache.clearTags(['tag']), () => cache.clearAll()]) {
    await cache.get('key')
    db.rows.key += '!'
    await clear()
    t.equal(await cache.get('key'), db.rows.key)
  }
})

t.test('one that throws or hangs is skipped and reported', async (t) => {
  const clock = fakeClock(t)
  const logger = recorder()
  const broken = { get () { throw new Error('disk full') }, set: async () => { throw new Error('disk full') } }
  const cache = openCache(t, { logger, timeout: 100, layers: [broken, { get: gate }], get: () => 'row' })
  const value = cache.get('key')
  await clock.advance(100)
  t.equal(await value, 'row')
  t.same(cache.stats().layers.map(({ errors }) => errors), [2, 1])
  t.match(logger.warnings, [/"plain" failed.*disk full/, /"plain-2" failed.*100 ms/])
  t.equal(logger.warnings.length, 2)
})

t.test('after a timeout a writable one rests, so that not every read waits for it', async (t) => {
  const clock = fakeClock(t)
  const layer = { ...mapLayer(), get: gate }
  const cache = openCache(t, { timeout: 2000, layers: [layer], get: () => 'row' })
  const first = cache.get('key')
  await clock.advance(2000)
  t.same([await first, await cache.get('key'), cache.stats().layers[0].skipped], ['row', 'row', true])
  layer.get = () => 'held'
  await clock.advance(2000)
  t.equal(await cache.get('key'), 'held')
})

t.test('one that missed too many clears is passed over until its values have expired', async (t) => {
  const clock = fakeClock(t)
  const layer = mapLayer()
  const cache = openCache(t, { ttl: '1m', layers: [layer], get: () => 'new' })
  await cache.set(0, 'old', { ttl: '2m' })
  layer.clear = () => { throw new Error('disk full') }
  for (let key = 0; key <= 10_000; key++) await cache.clear(key)
  t.equal(await cache.get(0), 'new')
  await clock.advance(119_000)
  t.equal(await cache.get(0), 'new')
  await clock.advance(1000)
  t.match(cache.stats().layers, [{ skipped: false, queued: 0 }])
})

t.test('"nothing there" is not written to it', async (t) => {
  const layer = mapLayer()
  await openCache(t, { layers: [layer], notFoundTtl: '1m' }).get('key', () => undefined)
  t.equal(layer.values.size, 0)
})

t.test('what a writable one cannot honour is a coded error', async (t) => {
  const unsupported = { code: 'ASC_ERR_LAYER_UNSUPPORTED' }
  t.throws(() => createCache({ name: 'users', layers: [mapLayer()], tags: () => [] }), {
    ...unsupported,
    message: /"users".*"plain".*tags/
  })
  const cache = openCache(t, { layers: ['memory', mapLayer()] })
  t.throws(() => cache.partition('acme'), unsupported)
  await t.rejects(cache.set('key', 1, { tags: ['tag'] }), unsupported)
  await t.rejects(cache.get('key', (_, { addTags }) => { addTags('tag'); return 1 }), unsupported)
  await t.rejects(cache.clearTags(['tag']), unsupported)
  await t.rejects(cache.clearAll(), unsupported)

  const withoutClear = openCache(t, { layers: [{ ...mapLayer(), clear: undefined }] })
  await withoutClear.set('key', 1)
  await t.rejects(withoutClear.clear('key'), { ...unsupported, message: /has no clear/ })
})

t.test('a clear that failed is not replayed over a later set', async (t) => {
  const layer = mapLayer()
  const cache = openCache(t, { layers: [layer] })
  const { clear } = layer
  layer.clear = () => { throw new Error('disk full') }
  await cache.clear('key')
  await cache.set('key', 'newer')
  layer.clear = clear
  t.equal(await cache.get('key'), 'newer')
})
