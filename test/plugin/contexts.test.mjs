import t from 'tap'
import { ascPlugin, memoryLayer, redisLayer } from 'fastify-asc'
import { fakeClock, mapLayer, openApp, origin, settle } from '../support/helpers.mjs'
import { mapStore } from '../support/map-store.mjs'
import { startRedis } from '../support/redis.mjs'

const readKey = (request, reply) => reply.cachedGet('userCache', 'key')
const bodies = async (app, ...urls) => {
  const answers = []
  for (const url of urls) answers.push((await app.inject(url)).body)
  return answers
}

function child (app, prefix, options) {
  return app.register(async (context) => {
    await context.register(ascPlugin, options)
    context.get('/', readKey)
  }, { prefix })
}

t.test('a shorter ttl holds there, whoever stored the value, and nowhere else', async (t) => {
  const db = origin({ key: 'v1' })
  const app = await openApp(t, { caches: { userCache: { ttl: '5m', get: db.get } } })
  app.get('/', readKey)
  app.get('/route', { config: { asc: { ttl: '10s' } } }, readKey)
  await child(app, '/admin', { ttl: '2s' })
  await app.ready()
  const clock = fakeClock(t)
  await app.asc.cache('userCache').set('key', 'v0', { ttl: '1h' })
  await clock.advance(1999)
  t.same(await bodies(app, '/admin', '/route', '/'), ['v0', 'v0', 'v0'])
  await clock.advance(1)
  t.same(await bodies(app, '/', '/route', '/admin', '/'), ['v0', 'v0', 'v1', 'v1'])
  db.rows.key = 'v2'
  await clock.advance(10_000)
  t.same(await bodies(app, '/', '/route'), ['v1', 'v2'])
})

t.test('a longer ttl holds there and nowhere else', async (t) => {
  const db = origin({ key: 'v1' })
  const app = await openApp(t, { ttl: '1m', caches: { userCache: { get: db.get } } })
  app.get('/', readKey)
  app.get('/report', { config: { asc: { ttl: '1h' } } }, readKey)
  await app.ready()
  const clock = fakeClock(t)
  await app.inject('/report')
  db.rows.key = 'v2'
  await clock.advance(1_800_000)
  t.same(await bodies(app, '/report', '/'), ['v1', 'v2'])
})

t.test('a read does not take from a shared walk what its own context would refuse', async (t) => {
  const db = origin({ key: 'v1' })
  const store = mapStore()
  const app = await openApp(t, { layers: [store], caches: { userCache: { get: db.get } } })
  const strict = []
  for (const options of [{ ttl: '2s' }, { layers: [] }]) {
    await app.register(async (context) => {
      await context.register(ascPlugin, options)
      strict.push(context.asc.cache('userCache'))
    })
  }
  const clock = fakeClock(t)
  const cache = app.asc.cache('userCache')
  for (const other of strict) {
    await cache.set('key', 'v0')
    await clock.advance(5000)
    t.same(await Promise.all([cache.get('key'), other.get('key')]), ['v0', 'v1'])
  }
})

t.test('a clear from any context reaches the layers of all', async (t) => {
  const db = origin({ key: 'v1' })
  const [upper, lower] = [mapStore(), mapStore()]
  const app = await openApp(t, { caches: { userCache: { get: db.get } } })
  app.get('/route', { config: { asc: { layers: [memoryLayer(), lower, upper] } } }, readKey)
  app.delete('/', { config: { asc: { layers: [] } } }, (request) => request.diScope.resolve('userCache').clear('key'))
  app.get('/', readKey)
  await child(app, '/admin', { layers: [upper, lower] })
  await bodies(app, '/', '/route', '/admin')
  db.rows.key = 'v2'
  await app.inject({ method: 'DELETE', url: '/' })
  t.same(await bodies(app, '/', '/route', '/admin'), ['v2', 'v2', 'v2'])
  await app.asc.cache('userCache').set('key', 'v3')
  db.rows.key = 'v3'
  t.same(await bodies(app, '/admin', '/route', '/'), ['v3', 'v3', 'v3'])
})

t.test("the innermost level wins, and within one a cache's own setting", async (t) => {
  const app = await openApp(t, { ttl: '1s', caches: { userCache: { ttl: '100s', get: () => 'row' } } })
  app.get('/', readKey)
  await child(app, '/general', { ttl: '50s' })
  await child(app, '/own', { ttl: '50s', caches: { userCache: { ttl: '20s' } } })
  await child(app, '/other', { jitter: 0 })
  await app.inject('/')
  fakeClock(t)
  await app.asc.cache('userCache').clear('key')
  await app.inject('/')
  for (const [url, ttl] of [['/', 100], ['/general', 50], ['/own', 20], ['/other', 100]]) {
    t.match((await app.inject(url)).headers['cache-status'], `ttl=${ttl};`)
  }
})

t.test("fastify.asc is the same data in a child, and a sibling's is its own", async (t) => {
  const app = await openApp(t)
  const seen = {}
  for (const name of ['one', 'two']) {
    await app.register(async (context) => {
      await context.register(ascPlugin)
      seen[name] = context.asc
      await context.register(async (inner) => {
        await inner.register(ascPlugin, { ttl: '2s' })
        seen[`${name} inner`] = inner.asc
      })
    })
  }
  await seen.one.set('key', 'of one')
  t.strictSame([await seen['one inner'].get('key'), await seen.two.get('key')], ['of one', undefined])
  t.equal(seen.two.report().filter(({ name }) => name === 'asc').length, 2, 'the report covers the app')
  t.equal(seen.one.stats().entries, 1)
})

t.test('a cache of a child context is unknown outside it', async (t) => {
  const app = await openApp(t, { caches: { other: {} } })
  app.get('/', readKey)
  app.get('/scope', (request) => request.diScope.resolve('userCache').get('key'))
  let inside
  await app.register(async (context) => {
    inside = context
    await context.register(ascPlugin, { caches: { userCache: { get: () => 'row' } } })
    context.get('/', (request) => request.diScope.cradle.userCache.get('key'))
  }, { prefix: '/inside' })
  t.same([(await app.inject('/inside')).body, await inside.diContainer.resolve('userCache').get('key')], ['row', 'row'])
  t.equal((await app.inject('/')).json().code, 'ASC_ERR_UNKNOWN_CACHE')
  t.equal((await app.inject('/scope')).statusCode, 500)
  t.throws(() => app.asc.cache('userCache'), { code: 'ASC_ERR_UNKNOWN_CACHE' })
  t.equal(app.diContainer.hasRegistration('userCache'), false)
})

t.test('an own loader or namespace is different data, in Redis too', async (t) => {
  const shared = redisLayer({ url: (await startRedis(t)).url, timeout: '10s' })
  let loads = 0
  const app = await openApp(t, { layers: ['memory', shared], caches: { userCache: { get: () => `root ${++loads}` } } })
  app.get('/', readKey)
  app.get('/route', { config: { asc: { get: () => 'route' } } }, readKey)
  await child(app, '/loader', { caches: { userCache: { getMany: () => [`loader ${++loads}`] } } })
  await child(app, '/space', { namespace: 'v2' })
  const urls = ['/', '/route', '/loader', '/space']
  t.same(await bodies(app, ...urls), ['root 1', 'route', 'loader 2', 'root 3'])
  await app.asc.cache('userCache').clearAll()
  await settle()
  t.same(await bodies(app, ...urls), ['root 4', 'route', 'loader 2', 'root 3'])
})

t.test('two definitions on the same keys stop the boot, which names both', async (t) => {
  const collision = { code: 'ASC_ERR_KEY_COLLISION' }
  const app = await openApp(t, { namespace: 'shop', layers: [mapStore()], caches: { userCache: { get: () => 1 } } })
  await t.rejects(
    async () => await child(app, '/admin', { caches: { userCache: { get: () => 2 } } }),
    { ...collision, message: /"userCache" of ascPlugin.* and .*"userCache" of ascPlugin \(at \/admin\).*namespace/ }
  )

  const { url } = await startRedis(t)
  const siblings = await openApp(t)
  const sibling = async () => await child(siblings, '', { layers: [redisLayer({ url })] }).register(async () => {})
  await sibling()
  await t.rejects(sibling, collision, 'two layers on one Redis are one place')

  await t.rejects(
    openApp(t, { layers: [mapLayer()], caches: { one: {}, two: {} } }),
    { ...collision, message: /"one".*"two".*original keys/ }
  )
  const single = await openApp(t, { layers: [mapLayer()], caches: { one: { get: () => 'row' } } })
  t.equal(await single.asc.cache('one').get('key'), 'row')
  await t.rejects(single.asc.get('key'), collision, 'the unused own cache does not stop the boot')
})

t.test('a plain layer is never asked for a ttl that another context would refuse', async (t) => {
  const layer = mapLayer()
  const app = await openApp(t, { ttl: '1m', caches: { userCache: { layers: [layer], get: () => 'row' } } })
  await child(app, '/longer', { ttl: '1h' })
  await child(app, '/never', { ttl: 0 })
  await app.inject('/longer')
  t.ok(layer.calls[1][2] <= 60_000)
  layer.values.set('key', 'from the layer')
  t.same(await bodies(app, '/longer', '/never'), ['from the layer', 'row'])

  const shorter = await openApp(t, { ttl: '1m', caches: { userCache: { layers: [mapLayer()] } } })
  await t.rejects(
    async () => await child(shorter, '/admin', { ttl: '2s' }),
    { code: 'ASC_ERR_LAYER_UNSUPPORTED', message: /2000 ms/ }
  )
})

t.test('stacks in opposite orders cannot hand a cleared value back and forth', async (t) => {
  const db = origin({ key: 'v1' })
  const [one, other] = [mapStore(), mapStore()]
  const app = await openApp(t, { caches: { userCache: { layers: [one, other], get: db.get } } })
  app.get('/', readKey)
  await child(app, '/reversed', { layers: [other, one] })
  await app.inject('/')
  db.rows.key = 'v2'
  one.before = async (method) => {
    if (method !== 'clearAll') return
    one.before = () => {}
    await app.inject('/reversed')
  }
  await app.asc.cache('userCache').clearAll()
  t.same(await bodies(app, '/reversed', '/'), ['v2', 'v2'])
})

t.test("an inherited cache's loader does not see a child's redefinitions", async (t) => {
  const app = await openApp(t, {
    caches: { rows: { get: () => 'public' }, userCache: { get: (key, { cradle }) => cradle.rows.get(key) } }
  })
  app.get('/', readKey)
  await child(app, '/admin', { caches: { rows: { get: () => 'secret' } } })
  t.same(await bodies(app, '/admin', '/'), ['public', 'public'])
})

t.test('routes of one URL keep their own loaders, however alike', async (t) => {
  const app = await openApp(t, { layers: [redisLayer({ url: (await startRedis(t)).url })], caches: { userCache: {} } })
  for (const host of ['a.test', 'b.test']) {
    app.get('/', {
      constraints: { host }, config: { asc: { get: () => host } }
    }, readKey)
  }
  t.same(
    await bodies(app, { url: '/', headers: { host: 'a.test' } }, { url: '/', headers: { host: 'b.test' } }),
    ['a.test', 'b.test']
  )
})

t.test('a route with ttl 0 takes nothing from the others', async (t) => {
  const db = origin({ key: 'v1' })
  const app = await openApp(t, { caches: { userCache: { get: db.get } } })
  app.get('/', readKey)
  app.get('/live', { config: { asc: { ttl: 0 } } }, readKey)
  await app.inject('/')
  db.rows.key = 'v2'
  t.same(await bodies(app, '/live', '/'), ['v2', 'v1'])
})

t.test('a shorter ttl ends the stale windows too, unless they are stated with it', async (t) => {
  const db = origin({ key: 'v1' })
  const app = await openApp(t, {
    ttl: '1m',
    staleWhileRevalidate: '1h',
    staleIfError: '1h',
    caches: { userCache: { get: db.get } }
  })
  await child(app, '/strict', { ttl: '2s' })
  await child(app, '/lenient', { ttl: '2s', staleIfError: '1m' })
  await app.inject('/strict')
  db.rows.key = new Error('database down')
  await fakeClock(t).advance(3000)
  t.same([(await app.inject('/strict')).statusCode, (await app.inject('/lenient')).body], [500, 'v1'])
})
