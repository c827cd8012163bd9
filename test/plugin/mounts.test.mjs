// One definition of a cache in several places, and one cache in several versions.
import t from 'tap'
import { ascPlugin, createCache, redisLayer } from 'fastify-asc'
import { eventually, mapLayer, openApp, origin } from '../support/helpers.mjs'
import { cached, HIT, statusOf } from '../support/http.mjs'
import { mapStore } from '../support/map-store.mjs'
import { PATIENT, startRedis } from '../support/redis.mjs'

const redis = await startRedis(t)
const client = redis.client()
t.beforeEach(() => client.flushall())

const shared = () => ['memory', redisLayer({ url: redis.url, ...PATIENT })]
const bodies = (app, urls) => Promise.all(urls.map(async (url) => (await app.inject(url)).body))
const sees = (app, urls, expected) => eventually(async () => String(await bodies(app, urls)) === String(expected))

/** Routes that read `users`, and call any of its methods. */
function addRoutes (context, options = {}) {
  context.get('/:id', options, (request, reply) => reply.cachedGet('users', request.params.id))
  context.post('/:method', options, async ({ diScope, params, body }) => {
    await diScope.resolve('users')[params.method](...body)
    return {}
  })
}

async function call (app, url, ...body) {
  const answer = await app.inject({ method: 'POST', url, body })
  if (answer.statusCode !== 200) throw new Error(answer.body)
}

/** A module, whose loader is a new closure on each mount. */
async function usersModule (context, { db, settings }) {
  await context.register(ascPlugin, {
    caches: { users: { get: (id) => db.get(id), tags: () => ['all'], ...settings } }
  })
  addRoutes(context)
}

async function mounted (t, root, mounts) {
  const app = await openApp(t, root)
  for (const [prefix, options] of Object.entries(mounts)) app.register(usersModule, { prefix, ...options })
  return await app.ready()
}

const ROOTS = {
  'no plugin at the root': () => undefined,
  'memory alone': () => ({}),
  'a cache of that name at the root': () => ({ caches: { users: { get: () => 'of the root' } } }),
  'Redis, by prefix': () => ({ layers: shared() }),
  'Redis, under a stated namespace': () => ({ layers: shared(), namespace: 'shop' })
}

for (const [name, root] of Object.entries(ROOTS)) {
  t.test(`${name}: each invalidation through one mount reaches the others, and no more`, async (t) => {
    const db = origin({ 1: 'start', 2: 'kept' })
    const app = await mounted(t, root(), { '/v1': { db }, '/v2': { db }, '/v3': { db } })
    const urls = ['/v1/1', '/v2/1', '/v3/1']
    await bodies(app, [...urls, '/v1/2'])
    db.rows[2] = 'reloaded'
    const calls = [['clear', '1'], ['clear', 1], ['clearMany', [1, 9]], ['set', '1', 'row 3'], ['clearTags', ['all']]]
    for (const [index, [method, ...args]] of [...calls, ['clearAll']].entries()) {
      const row = db.rows[1] = `row ${index}`
      await call(app, `/v${1 + index % 3}/${method}`, ...args)
      t.same(await bodies(app, [...urls, '/v1/2']), [row, row, row, index < 4 ? 'kept' : 'reloaded'], method)
    }
  })
}

t.test('mounts over different databases never get each other\'s rows, in whatever order they load', async (t) => {
  const [a, b] = [{ db: origin({ 1: 'of a' }) }, { db: origin({ 1: 'of b' }) }]
  for (const mounts of [{ '/a': a, '/b': b }, { '/b': b, '/a': a }]) {
    const app = await mounted(t, { layers: shared(), namespace: 'shop' }, mounts)
    t.same(await bodies(app, ['/a/1', '/b/1']), ['of a', 'of b'])
  }
  t.same([a.db.loads, b.db.loads], [1, 1])
})

t.test('a namespace for each sets them apart, as the log says once', async (t) => {
  const lines = []
  const logger = { level: 'info', stream: { write: (line) => lines.push(JSON.parse(line).msg) } }
  const db = origin({ 1: 'row' })
  for (const apart of [false, true]) {
    const app = await openApp(t, {}, { logger })
    for (const prefix of ['/a', '/b', '/c']) {
      app.register(usersModule, { prefix, db, settings: { namespace: apart ? prefix : undefined } })
    }
    await app.inject('/a/1')
    await call(app, '/b/clear', '1')
    t.equal(statusOf(await app.inject('/a/1')) === HIT, apart)
    t.equal(lines.splice(0).filter((line) => /"users".*one definition.*"namespace"/.test(line)).length, apart ? 0 : 1)
  }
})

t.test('a clear reaches the other mounts of other instances, and a worker reaches them all', async (t) => {
  for (const namespace of [undefined, 'shop']) {
    const db = origin({ 1: 'first' })
    const start = () => mounted(t, { layers: shared(), namespace }, { '/v1': { db }, '/v2': { db } })
    const [one, other] = [await start(), await start()]
    const worker = createCache({ name: 'users', namespace: namespace ?? '/v1', layers: shared() })
    t.teardown(() => worker.close())
    const urls = ['/v1/1', '/v2/1']
    for (const clear of [() => call(one, '/v2/clear', '1'), () => worker.clear('1')]) {
      for (const app of [one, other]) await bodies(app, urls)
      const row = db.rows[1] += ' again'
      await clear()
      for (const app of [one, other]) await t.resolves(sees(app, urls, [row, row]))
    }
  }
})

t.test('fastify.asc.all clears each mount once, and tells of one that cannot be cleared', async (t) => {
  const db = origin({ 1: 'old' })
  const store = mapStore()
  const stored = { db, settings: { layers: [store] } }
  const plain = { db, settings: { layers: [mapLayer()], tags: undefined } }
  const app = await mounted(t, {}, { '/a': stored, '/b': stored, '/c': stored, '/plain': plain })
  const urls = ['/a/1', '/b/1', '/c/1']
  await bodies(app, urls)
  let clears = 0
  store.before = (method) => { if (method === 'clearAll') clears++ }
  db.rows[1] = 'new'
  await t.rejects(app.asc.all.clearAll(), { code: 'ASC_ERR_LAYER_UNSUPPORTED' })
  t.same([await bodies(app, urls), clears], [['new', 'new', 'new'], 3])
})

t.test('one definition in two contexts without prefixes', async (t) => {
  const db = origin({ 1: 'old' })
  const app = await openApp(t, { layers: shared() })
  const caches = []
  for (let count = 0; count < 3; count++) {
    await app.register(async (context) => {
      await context.register(ascPlugin, { caches: { users: { get: db.get } } })
      caches.push(context.asc.cache('users'))
    })
  }
  const read = () => Promise.all(caches.map((cache) => cache.get(1)))
  await read()
  db.rows[1] = 'new'
  await caches[1].clear(1)
  t.same(await read(), ['new', 'new', 'new'])
})

t.test('mounts that spell their keys differently drop enough', async (t) => {
  const db = origin({ a: 'start', b: 'kept' })
  const app = await mounted(t, {}, {
    '/plain': { db },
    '/lower': { db, settings: { normalizeKey: (key) => key.toLowerCase() } },
    '/mine': { db, settings: { partition: (request) => request.query.user } }
  })
  const urls = ['/plain/a', '/lower/A', '/mine/a?user=ada']
  await bodies(app, [...urls, '/plain/b'])
  db.rows.b = 'reloaded'
  const calls = { '/mine/clear?user=ada': 'a', '/plain/clear': 'a', '/lower/clear': 'A', '/mine/clearAll?user=ada': [] }
  for (const [index, [url, key]] of Object.entries(calls).entries()) {
    db.rows.a = url
    await call(app, url, ...[key].flat())
    t.same(await bodies(app, [...urls, '/plain/b']), [url, url, url, index < 2 ? 'kept' : 'reloaded'])
  }
})

for (const name of ['memory alone', 'Redis, under a stated namespace']) {
  t.test(`${name}: a module with a partitioned part is cleared through either mount`, async (t) => {
    const db = origin({ 1: 'start' })
    const app = await openApp(t, ROOTS[name]())
    async function withCopies (context) {
      await usersModule(context, { db })
      context.register(async (mine) => {
        await mine.register(ascPlugin, { partition: (request) => request.host })
        addRoutes(mine)
      }, { prefix: '/me' })
    }
    for (const prefix of ['/v1', '/v2']) app.register(withCopies, { prefix })
    const urls = ['/v1/me/1', '/v2/me/1', '/v1/1', '/v2/1']
    await bodies(app, urls)
    for (const url of ['/v1/me/clear', '/v2/clear']) {
      db.rows[1] = url
      await call(app, url, '1')
      t.same(await bodies(app, urls), [url, url, url, url])
    }
    db.rows[1] = 'last'
    await call(app, '/v1/me/clearAll')
    t.same(await bodies(app, urls.slice(0, 2)), ['last', 'last'])
  })
}

t.test("a module's inline loaders and responses are cleared through either mount", async (t) => {
  let edition = 1
  const app = await openApp(t)
  const facades = []
  async function pages (context) {
    await context.register(ascPlugin)
    facades.push(context.asc)
    context.get('/inline', (_, reply) => reply.cachedGet('key', () => edition))
    context.get('/page', cached({ tags: () => ['pages'] }), async () => edition)
  }
  for (const prefix of ['/v1', '/v2']) app.register(pages, { prefix })
  await bodies(app, ['/v1/inline', '/v1/page'])
  edition = 2
  await facades[1].clear('key')
  t.same(await bodies(app, ['/v1/inline', '/v1/page']), ['2', '1'])
  await facades[1].responses.clearTags(['pages'])
  t.same(await bodies(app, ['/v1/page']), ['2'])
})

for (const name of ['memory alone', 'Redis, by prefix']) {
  t.test(`${name}: a context or route with another version shares clears, and not values`, async (t) => {
    let loads = 0
    const app = await openApp(t, { ...ROOTS[name](), version: 1, caches: { users: { get: () => ++loads } } })
    addRoutes(app)
    app.register(async (context) => addRoutes(context, { config: { asc: { version: 2 } } }), { prefix: '/route' })
    app.register(async (next) => {
      await next.register(ascPlugin, { version: 2 })
      addRoutes(next)
      next.register(async (back) => {
        await back.register(ascPlugin, { version: 1 })
        await back.register(ascPlugin, { ttl: '1h' })
        addRoutes(back)
      }, { prefix: '/back' })
    }, { prefix: '/next' })
    const read = async () => [
      ...await bodies(app, ['/1', '/next/back/1']), ...await bodies(app, ['/next/1', '/route/1'])
    ]
    t.same(await read(), ['1', '1', '2', '2'])
    await call(app, '/clear', '1')
    t.same(await read(), ['3', '3', '4', '4'])
    await call(app, '/route/clear', '1')
    t.same(await read(), ['5', '5', '6', '6'])
  })
}

t.test('another version of a partitioned copy still falls with the outer cache', async (t) => {
  const db = origin({ 1: 'old' })
  const app = await openApp(t, { caches: { users: { get: db.get } } })
  app.register(async (mine) => {
    await mine.register(ascPlugin, { partition: () => 'ada' })
    addRoutes(mine, { config: { asc: { version: 2 } } })
  })
  await app.inject('/1')
  db.rows[1] = 'new'
  await app.asc.cache('users').clear('1')
  t.same(await bodies(app, ['/1']), ['new'])
})

t.test('fastify.cache outlives a change of version', async (t) => {
  const one = await openApp(t, { layers: shared(), version: 1 })
  const two = await openApp(t, { layers: shared(), version: 2 })
  await new Promise((resolve) => one.cache.set('session', 'ada', 600_000, resolve))
  t.match(await new Promise((resolve) => two.cache.get('session', (_, found) => resolve(found))), { item: 'ada' })
})
