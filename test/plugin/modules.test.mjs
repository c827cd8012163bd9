// Several registrations of the plugin in one context.
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import autoload from '@fastify/autoload'
import { fastifyAwilixPlugin } from '@fastify/awilix'
import { asFunction, createContainer } from 'awilix'
import t from 'tap'
import { ascPlugin, redisLayer } from 'fastify-asc'
import { eventually, fakeClock, mapLayer, openApp, origin } from '../support/helpers.mjs'
import { mapStore } from '../support/map-store.mjs'
import { PATIENT, startRedis } from '../support/redis.mjs'

const FOLDER = fileURLToPath(new URL('autoloaded', import.meta.url))

const body = async (app, url) => (await app.inject(url)).body
const bodies = (app, urls) => Promise.all(urls.map((url) => body(app, url)))
const readByName = ({ params }, reply) => reply.cachedGet(params.name, 'key')
const readSession = (app) => new Promise((resolve) => app.cache.get('session', (_error, found) => resolve(found)))

async function withRegistrations (t, ...registrations) {
  const app = await openApp(t)
  for (const options of registrations) await app.register(ascPlugin, options)
  app.get('/:name', readByName)
  return app
}

function ordersOf (items) {
  if (items.length === 1) return [items]
  return items.flatMap((item, index) => ordersOf(items.toSpliced(index, 1)).map((rest) => [item, ...rest]))
}

t.test('an autoloaded app, on two instances', async (t) => {
  const { url } = await startRedis(t)
  const db = origin({ 'article 1': 'a1', 'user 1': 'u1', 'product 1': 'p1' })
  async function start () {
    const app = await openApp(t)
    for (const name of ['plugins', 'routes']) app.register(autoload, { dir: join(FOLDER, name), options: { db, url } })
    return await app.ready()
  }
  const [one, other] = [await start(), await start()]
  const urls = ['/read/articleCache/1', '/read/userCache/1', '/admin/1', '/shop/1', '/shop/pages/1', '/me/1?user=ada']

  t.same(await bodies(one, urls), ['a1', 'u1', 'p1', 'p1', '<h1>p1</h1>', 'p1'])
  const { loads } = db
  await bodies(other, urls)
  t.equal(db.loads, loads, 'every cache has the Redis of cache.mjs, even one that was loaded before it')

  Object.assign(db.rows, { 'article 1': 'a2', 'product 1': 'p2' })
  await one.articles.clear('1')
  await one.inject({ method: 'DELETE', url: '/admin/1' })
  const cleared = ['a2', 'u1', 'p2', 'p2', '<h1>p2</h1>', 'p2']
  t.same(await bodies(one, urls), cleared, 'a clear in one folder reaches the others, and their pages')
  await eventually(async () => String(await bodies(other, urls)) === String(cleared))

  Object.assign(db.rows, { 'article 1': 'a3', 'user 1': 'u3', 'product 1': 'p3' })
  await other.asc.all.clearAll()
  const emptied = ['a3', 'u3', 'p3', 'p3', '<h1>p3</h1>', 'p3']
  t.same(await bodies(other, urls), emptied)
  await eventually(async () => String(await bodies(one, urls)) === String(emptied))
})

t.test("in any order, a module has the app's settings and its own, and not another module's", async (t) => {
  fakeClock(t)
  const get = () => 'row'
  const general = { ttl: '100s', jitter: 0 }
  const plain = { caches: { plain: { get } } }
  const brief = { ttl: '5s', caches: { brief: { get } } }
  for (const order of ordersOf([general, plain, brief])) {
    const app = await withRegistrations(t, ...order)
    await bodies(app, ['/plain', '/brief'])
    t.match((await app.inject('/plain')).headers['cache-status'], 'hit; ttl=100;')
    t.match((await app.inject('/brief')).headers['cache-status'], 'hit; ttl=5;')
  }
})

t.test("a further module's headers, partition and loader stay its own", async (t) => {
  const news = { http: { privacy: 'public', expiresIn: 60 }, caches: { news: { get: () => 'news' } } }
  const carts = { partition: () => 'ada', get: (_key, { partition }) => partition, caches: { carts: {} } }
  const users = { caches: { users: { get: () => 'user' }, flags: {} } }
  for (const order of ordersOf([news, carts, users])) {
    const app = await withRegistrations(t, {}, ...order)
    t.same(await bodies(app, ['/news', '/carts', '/users']), ['news', 'ada', 'user'])
    t.match((await app.inject('/news')).headers['cache-control'], 'public')
    t.notMatch((await app.inject('/users')).headers['cache-control'] ?? '', 'public')
    t.equal(await app.asc.cache('flags').get('key'), undefined)
  }
})

t.test("the first registration's partition holds for later modules, and its loader does not", async (t) => {
  const first = { partition: () => 'ada', get: () => 'first', caches: { carts: {} } }
  const later = { caches: { orders: { get: (_key, { partition }) => partition }, flags: {} } }
  const app = await withRegistrations(t, first, later)
  t.same(await bodies(app, ['/carts', '/orders']), ['first', 'ada'])
  t.equal((await app.inject('/flags')).statusCode, 404)
})

t.test('a shared layer that any module lists serves the modules that list none', async (t) => {
  const store = mapStore()
  const db = origin({ key: 'row' })
  const modules = [{ caches: { users: { get: db.get } } }, { layers: [store], caches: { orders: {} } }]
  for (const order of ordersOf(modules)) await body(await withRegistrations(t, ...order), '/users')
  t.equal(db.loads, 1)
})

t.test("a module's plain layer is not given to another", async (t) => {
  const layer = mapLayer()
  const old = { layers: [layer], caches: { old: { get: () => 'old' } } }
  const app = await withRegistrations(t, { caches: { new: { get: () => 'new' } } }, old)
  t.same([await body(app, '/old'), await body(app, '/new'), layer.values.get('key')], ['old', 'new', 'old'])
})

t.test('what was set up before a further registration gets its caches and layers', async (t) => {
  const { url } = await startRedis(t)
  const db = origin({ key: 'row' })
  async function start () {
    const app = await openApp(t, { caches: { users: { get: (key, { cradle }) => cradle.rows.get(key) } } })
    app.diContainer.register({ service: asFunction(({ users }) => users).singleton() })
    app.diContainer.resolve('service')
    app.get('/page', { config: { asc: { response: true } } }, () => db.get('key'))
    await app.register(async (child) => {
      await child.register(ascPlugin, { ttl: '1m' })
      child.get('/:name', readByName)
    }, { prefix: '/child' })
    await app.register(ascPlugin, { caches: { rows: { get: db.get } } })
    await app.register(ascPlugin, { layers: [redisLayer({ url, ...PATIENT })] })
    return await app.ready()
  }
  const [one, other] = [await start(), await start()]
  const urls = ['/child/users', '/child/rows', '/page']
  t.same([await bodies(one, urls), await bodies(other, urls), db.loads], [...Array(2).fill(['row', 'row', 'row']), 2])
  await one.diContainer.resolve('service').set('key', 'written')
  t.equal(await body(other, '/child/users'), 'written')
  await new Promise((resolve) => one.cache.set('session', 'ada', 60_000, resolve))
  t.match(await readSession(other), { item: 'ada' })
  t.equal(one.asc.report().filter(({ name }) => name === 'users').length, 1)
})

t.test("modules bring their caches to the app's own @fastify/awilix, and to a child context", async (t) => {
  const app = await openApp(t)
  await app.register(fastifyAwilixPlugin, { container: createContainer({ strict: true }) })
  const bring = (context, name) => context.register(ascPlugin, { caches: { [name]: { get: () => name } } })
  const resolve = ({ diScope, params }) => diScope.resolve(params.name).get('key')
  for (const name of ['a', 'b']) bring(app, name)
  app.register(async (child) => {
    for (const name of ['c', 'd']) bring(child, name)
    child.get('/child/:name', resolve)
  })
  t.same(await bodies(app, ['/child/a', '/child/b', '/child/c', '/child/d']), ['a', 'b', 'c', 'd'])
  t.same(Object.keys(app.diContainer.registrations), ['a', 'b'])
})

t.test('a module with a context of its own may load before the root has the plugin', async (t) => {
  const app = await openApp(t)
  app.register(async (child) => {
    await child.register(ascPlugin, { caches: { inner: { get: () => 'inner' } } })
    child.get('/:name', readByName)
    child.get('/scope', ({ diScope }) => diScope.resolve('inner').get('key'))
  }, { prefix: '/child' })
  await app.register(ascPlugin, { caches: { outer: { get: () => 'outer' } } })
  app.get('/:name', readByName)
  t.same(await bodies(app, ['/child/inner', '/child/scope', '/outer']), ['inner', 'inner', 'outer'])
})

t.test('only a contradiction is an error', async (t) => {
  const get = () => 'row'
  const agreeing = [
    [{ ttl: '1m' }, { ttl: 60_000 }, { caches: { users: { get } } }],
    [{ layers: ['memory'] }, { layers: ['memory'] }, { caches: { users: { get } } }],
    [{ caches: { users: { get } } }, { caches: { users: { get } } }],
    [{ caches: { users: { ttl: '1m' } } }, { caches: { users: { get } } }]
  ]
  for (const registrations of agreeing) {
    t.equal(
      await body(await withRegistrations(t, ...registrations), '/users'),
      'row'
    )
  }

  const contradicting = [
    [{ ttl: '1m' }, { ttl: '2m' }, /"ttl"/],
    [{ response: true }, { response: false }, /"response"/],
    [{ caches: { users: { get } } }, { caches: { users: { get: () => 'other' } } }, /cache "users".*"get"/],
    [{ caches: { users: { get } } }, { caches: { users: { getMany: () => [] } } }, /cache "users".*"get"/],
    [{ get, caches: { users: {} } }, { get: () => 'other', caches: { users: {} } }, /cache "users".*"get"/],
    [{ ttl: '1m', caches: { users: { get } } }, { ttl: '2m', caches: { users: { get } } }, /cache "users".*"ttl"/]
  ]
  for (const [one, other, message] of contradicting) {
    await t.rejects(withRegistrations(t, one, other), { code: 'ASC_ERR_REGISTRATION', message })
  }
})

t.test('a partition holds whichever registration of a cache states it', async (t) => {
  const caches = { carts: { get: (_key, { partition }) => partition } }
  for (const order of ordersOf([{ caches }, { partition: () => 'ada', caches }])) {
    t.equal(await body(await withRegistrations(t, ...order), '/carts'), 'ada')
  }
})

t.test('fastify.asc.all reaches every context, partition and response', async (t) => {
  let edition = 1
  const tagged = { get: () => edition, tags: () => ['shop'] }
  const app = await openApp(t, {
    caches: {
      tagged,
      untagged: { get: () => edition },
      plain: { layers: [mapLayer()], get: () => 'plain' },
      carts: { ...tagged, partition: (request) => request.query.user },
      brief: { ...tagged, scope: 'request' }
    }
  })
  app.get('/:name', readByName)
  app.get('/inline', (_, reply) => reply.cachedGet('key', () => edition, { tags: ['shop'] }))
  app.get('/page', { config: { asc: { response: { tags: () => ['shop'] } } } }, async () => edition)
  app.get('/route', { config: { asc: { caches: { tagged: { get: () => edition * 1 } } } } }, (_, reply) => {
    return reply.cachedGet('tagged', 'key')
  })
  app.register(async (child) => {
    await child.register(ascPlugin, { caches: { inner: tagged } })
    child.get('/:name', readByName)
  }, { prefix: '/child' })
  const urls = ['/tagged', '/carts?user=ada', '/carts?user=bo', '/inline', '/page', '/route', '/child/inner']
  await bodies(app, [...urls, '/untagged', '/plain'])

  edition = 2
  await app.asc.all.clearTags([])
  await app.asc.all.clearTags(['other'])
  t.same(await bodies(app, urls), urls.map(() => '1'))
  await app.asc.all.clearTags(['shop'])
  t.same(await bodies(app, [...urls, '/untagged']), [...urls.map(() => '2'), '1'])

  edition = 3
  await t.rejects(app.asc.all.clearAll(), { code: 'ASC_ERR_LAYER_UNSUPPORTED', message: /"plain"/ })
  t.same(await bodies(app, [...urls, '/untagged']), [...urls.map(() => '3'), '3'], 'the others are cleared even so')

  await t.rejects(app.asc.all.clearTags('shop'), { code: /^ASC_ERR_INVALID/ })
  await t.rejects(app.asc.all.clearAll(['shop']), { code: 'ASC_ERR_INVALID_KEY' })
  await app.close()
  await t.rejects(app.asc.all.clearTags(['shop']), { code: 'ASC_ERR_CLOSED' })
})

t.test('fastify.asc.all.clearAll empties fastify.cache too', async (t) => {
  const app = await openApp(t, {})
  await new Promise((resolve) => app.cache.set('session', 'ada', 60_000, resolve))
  t.match(await readSession(app), { item: 'ada' })
  await app.asc.all.clearAll()
  t.equal(await readSession(app), null)
})
