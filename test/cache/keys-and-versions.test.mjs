// peek, clearMany, spellings, normalizeKey and version, on each kind of layer.
import { redisLayer } from 'fastify-asc'
import t from 'tap'
import { eventually, mapLayer, openApp, openCache, origin } from '../support/helpers.mjs'
import { mapStore } from '../support/map-store.mjs'
import { PATIENT, startRedis } from '../support/redis.mjs'

const redis = await startRedis(t)
const onRedis = () => redisLayer({ url: redis.url, ...PATIENT })
let opened = 0

/** Each gives a function that makes the layers of one more instance. */
const SHARED = {
  Redis: () => () => [onRedis()],
  'memory and Redis': () => () => ['memory', onRedis()],
  'a custom store': (store = mapStore()) => () => [store]
}
const STACKS = { memory: () => () => ['memory'], 'a plain layer': () => () => [mapLayer()], ...SHARED }

function instances (t, stack) {
  const name = `cache ${++opened}`
  const layers = stack()
  return (options) => openCache(t, { name, ttl: '1h', layers: layers(), ...options })
}

const peekAll = (cache, keys) => Promise.all(keys.map((key) => cache.peek(key)))

for (const [kind, stack] of Object.entries(STACKS)) {
  t.test(kind, async (t) => {
    t.test('peek gives the value, and neither loads nor counts', async (t) => {
      const cache = instances(t, stack)({ get: (key) => key === 'none' ? undefined : { key }, notFoundTtl: '1h' })
      t.equal(await cache.peek(1), undefined)
      await cache.getMany([1, 'none'])
      await cache.set('null', null)
      t.strictSame(await peekAll(cache, [1, 'none', 'null']), [{ key: 1 }, undefined, null])
      t.ok(Object.isFrozen(await cache.peek(1)))
      t.match(cache.stats(), { hits: 0, misses: 2, loads: 2 })
    })

    t.test('clearMany clears its keys and no others, or none if one is bad', async (t) => {
      const cache = instances(t, stack)({ get: () => 'row' })
      const compound = { id: 3 }
      const keys = [1, 'two', compound, 4]
      await cache.getMany(keys)
      await cache.clearMany([])
      for (const bad of [[1, undefined], [1, () => {}], 'two', undefined]) {
        await t.rejects(cache.clearMany(bad), { code: 'ASC_ERR_INVALID_KEY' })
      }
      t.equal(await cache.peek(1), 'row')
      await cache.clearMany([1, 'two', compound, 1, 'absent'])
      t.strictSame(await peekAll(cache, keys), [undefined, undefined, undefined, 'row'])
    })

    t.test('a clear takes the other spellings with it', async (t) => {
      const cache = instances(t, stack)({ get: (key) => typeof key })
      const spellings = ['7', 7, 7n]
      const others = ['07', '7.0', 70, [7]]
      await cache.getMany(others)
      for (const key of spellings) {
        for (const clear of [() => cache.clear(key), () => cache.clearMany([key, 8])]) {
          t.same(await cache.getMany(spellings), ['string', 'number', 'bigint'])
          await clear()
          t.strictSame(await peekAll(cache, spellings), [undefined, undefined, undefined])
        }
      }
      t.same(await peekAll(cache, others), ['string', 'string', 'number', 'object'])
    })

    t.test('a set does so only where a loader can bring them back', async (t) => {
      for (const [get, left] of [[() => 'row', undefined], [undefined, 'old']]) {
        const cache = instances(t, stack)({ get })
        await cache.set('7', 'old')
        await cache.set(7, 'new')
        t.strictSame(await peekAll(cache, ['7', 7]), [left, 'new'])
      }
    })

    t.test('a load of one spelling does not undo the clear or set of another', async (t) => {
      for (const change of [(cache) => cache.clear(7), (cache) => cache.clearMany([7n]), (cache) => cache.set(7, 1)]) {
        const db = origin({ 7: 'old' })
        const cache = instances(t, stack)({ get: db.get })
        const hold = db.hold()
        const early = cache.get('7')
        await hold.entered
        db.rows[7] = 'new'
        await change(cache)
        hold.open()
        await early
        t.equal(await cache.get('7'), 'new')
      }
    })

    t.test('normalizeKey comes before every method and the loader', async (t) => {
      const asked = []
      const cache = instances(t, stack)({ normalizeKey: (key) => key.toLowerCase(), get: (key) => asked.push(key) })
      t.same([await cache.get('Ada'), await cache.getMany(['ADA', 'Bo', 'bO']), asked], [1, [1, 2, 2], ['ada', 'bo']])
      await cache.set('CY', 3)
      t.same([await cache.has('aDa'), await cache.peek('Cy')], [true, 3])
      await cache.clear('adA')
      await cache.clearMany(['BO'])
      t.strictSame(await peekAll(cache, ['ada', 'bo', 'cy']), [undefined, undefined, 3])
      await t.rejects(cache.get(7), TypeError)
    })
  })
}

for (const [kind, stack] of Object.entries(SHARED)) {
  t.test(`instances on ${kind}`, async (t) => {
    t.test('clearMany and spellings reach the other instance, within their partition', async (t) => {
      const open = instances(t, stack)
      const [reader, writer] = [open({ get: () => 'row' }), open()]
      const keys = Array.from({ length: 300 }, (_, key) => key)
      await Promise.all(['a', 'b'].map((id) => reader.partition(id).getMany(keys.map(String))))
      await writer.partition('a').clearMany(keys)
      await eventually(async () => !(await peekAll(reader.partition('a'), keys.map(String))).includes('row'))
      t.notOk((await peekAll(reader.partition('b'), keys.map(String))).includes(undefined))
    })

    t.test("versions never get each other's values, and one version shares its own", async (t) => {
      const open = instances(t, stack)
      const versions = [undefined, 1, 2, 'a b:{c}\n']
      const caches = versions.map((version) => open({ version, get: () => ({ version }) }))
      for (const round of ['in turn', 'again']) {
        for (const [index, cache] of caches.entries()) t.same(await cache.get(1), { version: versions[index] }, round)
      }
      t.same(await Promise.all(caches.map(async (cache) => (await cache.get(2)).version)), versions, 'at once')
      await caches[2].set(3, 'two')
      t.strictSame(await Promise.all(caches.map((cache) => cache.peek(3))), [undefined, undefined, 'two', undefined])
      t.equal(await open({ version: '2' }).get(3), 'two')
    })

    const CHANGES = {
      clear: (cache) => cache.clear(1),
      clearMany: (cache) => cache.clearMany([1, 2]),
      clearTags: (cache) => cache.clearTags(['tag']),
      clearAll: (cache) => cache.clearAll(),
      set: (cache) => cache.set(1, 'of another shape')
    }
    for (const [method, change] of Object.entries(CHANGES)) {
      t.test(`${method} crosses versions`, async (t) => {
        for (const versions of [[undefined, 2], [2, undefined], [1, 2]]) {
          const open = instances(t, stack)
          const [reader, writer] = versions.map((version) => open({ version, tags: () => ['tag'], get: () => 'row' }))
          await reader.get(1)
          t.equal(await reader.peek(1), 'row')
          await change(writer)
          await eventually(async () => await reader.peek(1) === undefined)
        }
      })
    }
  })
}

t.test('a version needs layers that can keep it', async (t) => {
  t.throws(() => openCache(t, { version: 2, layers: [mapLayer()] }), { code: 'ASC_ERR_LAYER_UNSUPPORTED' })
})

t.test("a request's view and cachedGet normalize keys, and forget other spellings", async (t) => {
  const db = origin({ 7: 'old' })
  const app = await openApp(t, { caches: { plain: { get: db.get }, normal: { get: db.get, normalizeKey: Number } } })
  app.get('/:name/:id', async (request, reply) => {
    const { name, id } = request.params
    const view = request.diScope.resolve(name)
    db.rows[7] = 'old'
    await view.get(id)
    db.rows[7] = 'new'
    await view.clearMany([7])
    return await view.peek(id) ?? reply.cachedGet(name, id)
  })
  for (const url of ['/plain/7', '/normal/007']) t.equal((await app.inject(url)).body, 'new')
})
