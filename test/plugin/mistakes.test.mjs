// The ordinary mistakes of a new user. Each either works or says what to do.
import { fastifyAwilixPlugin } from '@fastify/awilix'
import fastifyCaching from '@fastify/caching'
import { asFunction, asValue, createContainer } from 'awilix'
import t from 'tap'
import { ascPlugin, memoryLayer } from 'fastify-asc'
import { openApp, origin } from '../support/helpers.mjs'
import { mapStore } from '../support/map-store.mjs'

const caches = { userCache: { get: (id) => ({ id }) } }
const readUser = (request, reply) => reply.cachedGet('userCache', '1')

t.test('without await, and with routes before the plugin, it works', async (t) => {
  const app = await openApp(t)
  const db = origin({ key: 'row' })
  app.register(async (earlier) => { earlier.get('/plugin', readUser) })
  app.get('/before', readUser)
  app.register(ascPlugin, { caches })
  app.get('/after', { config: { asc: { ttl: '7s' } } }, readUser)
  app.get('/page', { config: { asc: { response: true } } }, () => db.get('key'))
  for (const url of ['/plugin', '/before', '/after']) t.same((await app.inject(url)).json(), { id: '1' })
  t.match((await app.inject('/after')).headers['cache-status'], /hit; ttl=[0-7];/)
  t.same([(await app.inject('/page')).body, (await app.inject('/page')).body, db.loads], ['row', 'row', 1])
})

t.test("a child's registration applies to its routes without await", async (t) => {
  const app = await openApp(t, { caches })
  app.register(async (context) => {
    context.register(ascPlugin, { layers: [] })
    context.get('/', readUser)
  })
  await app.inject('/')
  t.equal((await app.inject('/')).headers['cache-status'], 'asc; fwd=miss')
})

t.test('an early route whose settings other instances would have to know says to await', async (t) => {
  const app = await openApp(t)
  app.register(ascPlugin, { caches, layers: [mapStore()] })
  app.get('/times', { config: { asc: { ttl: '2s' } } }, readUser)
  app.get('/layers', { config: { asc: { layers: ['memory'] } } }, readUser)
  app.get('/page', { config: { asc: { response: true } } }, readUser)
  t.equal((await app.inject('/times')).statusCode, 200)
  for (const url of ['/layers', '/page', '/page']) {
    t.match((await app.inject(url)).json(), {
      code: 'ASC_ERR_REGISTRATION', message: /await app.register/
    })
  }
})

for (const [name, neighbour] of [['@fastify/awilix', fastifyAwilixPlugin], ['@fastify/caching', fastifyCaching]]) {
  t.test(`${name} before the plugin is used, and after it is an error instead of a hang`, async (t) => {
    const before = await openApp(t)
    before.register(neighbour, { container: createContainer() }).register(ascPlugin, { caches }).get('/', readUser)
    t.equal((await before.inject('/')).statusCode, 200)

    const after = await openApp(t)
    after.register(ascPlugin).register(neighbour, { container: createContainer() })
    await t.rejects(after.ready(), { code: 'ASC_ERR_REGISTRATION', message: `Register ${name} before ascPlugin` })
  })
}

t.test('@fastify/awilix in a child context is an error too', async (t) => {
  const app = await openApp(t, {})
  app.register(async (context) => { await context.register(fastifyAwilixPlugin, { container: createContainer() }) })
  await t.rejects(app.ready(), { code: 'ASC_ERR_REGISTRATION' })
})

t.test("the app's own decorators still work, and still fail when repeated", async (t) => {
  const app = await openApp(t, {})
  app.decorate('db', 1).decorateRequest('user', null).decorateReply('view', () => {})
  t.throws(() => app.decorate('db', 2), { code: 'FST_ERR_DEC_ALREADY_PRESENT' })
  await app.register(async (context) => { t.equal(context.decorate('inner', 1).hasDecorator('inner'), true) })
  t.same([
    app.db, app.hasDecorator('inner'), app.hasPlugin('@fastify/caching'), app.hasPlugin('@fastify/awilix')
  ], [1, false, true, true])
})

t.test('twice in one context, with settings that contradict each other', async (t) => {
  const app = await openApp(t, { ttl: '1m' })
  await t.rejects(
    async () => await app.register(ascPlugin, { ttl: '2m' }),
    { code: 'ASC_ERR_REGISTRATION', message: /twice.*child context/ }
  )
})

t.test('bad options stop the boot', async (t) => {
  const container = () => createContainer().register({
    users: asValue({}),
    perRequest: asFunction(() => memoryLayer()).scoped(),
    shared: asValue(memoryLayer())
  })
  const cases = [
    [{ cache: {} }, 'ASC_ERR_UNKNOWN_OPTION', /did you mean "caches"/],
    [{ caches: { userCache: { tll: 5 } } }, 'ASC_ERR_UNKNOWN_OPTION', /cache "userCache".*"tll".*"ttl"/],
    [{ caches: { userCache: () => {} } }, 'ASC_ERR_INVALID_OPTION', /caches.userCache.*{ get }/],
    [{ caches: { userCache: { scope: 'session' } } }, 'ASC_ERR_INVALID_OPTION', /'app' or 'request'/],
    [{ container: {} }, 'ASC_ERR_INVALID_OPTION', /an awilix container/],
    [{ container: container(), caches: { users: {} } }, 'ASC_ERR_NAME_TAKEN', /"users".*Rename/],
    [{ caches: { asc: {} } }, 'ASC_ERR_NAME_TAKEN', /reserved/],
    [
      { container: container(), layers: ['perRequest'] },
      'ASC_ERR_INVALID_OPTION',
      /scoped registration; expected a singleton/
    ],
    [{ container: container(), layers: ['users'] }, 'ASC_ERR_INVALID_OPTION', /expected a layer/],
    [{ container: container(), layers: ['shard'] }, 'ASC_ERR_UNKNOWN_LAYER', /did you mean "shared"/]
  ]
  for (const [options, code, message] of cases) await t.rejects(openApp(t, options), { code, message })
})

t.test('a container that is not the one in use', async (t) => {
  const app = await openApp(t)
  await app.register(fastifyAwilixPlugin, { container: createContainer() })
  await t.rejects(
    async () => await app.register(ascPlugin, { container: createContainer() }),
    { code: 'ASC_ERR_REGISTRATION' }
  )
})

t.test("a route's bad options stop the boot, and name it", async (t) => {
  const cases = [
    [{ tll: 1 }, 'ASC_ERR_UNKNOWN_OPTION'],
    [true, 'ASC_ERR_INVALID_OPTION'],
    [{ caches: { usrCache: {} } }, 'ASC_ERR_UNKNOWN_CACHE']
  ]
  for (const [asc, code] of cases) {
    const app = await openApp(t, { caches })
    app.get('/users', { config: { asc } }, readUser)
    await t.rejects(app.ready(), { code, message: /route GET \/users/ })
  }
})

t.test('a misspelt cache name', async (t) => {
  const app = await openApp(t, { caches })
  app.get('/', (_, reply) => reply.cachedGet('usersCache', '1'))
  t.match((await app.inject('/')).json(), { code: 'ASC_ERR_UNKNOWN_CACHE', message: /did you mean "userCache"/ })
})

t.test('an app that has a "cache" decorator of its own keeps it', async (t) => {
  const app = await openApp(t)
  app.decorate('cache', 'its own').register(ascPlugin, { caches }).get('/', readUser)
  t.same([(await app.inject('/')).statusCode, app.cache], [200, 'its own'])
})

t.test('calls that would quietly do the wrong thing', async (t) => {
  const { asc } = await openApp(t, { caches })
  await t.rejects(asc.get('key', Promise.resolve('row')), {
    code: 'ASC_ERR_INVALID_OPTION',
    message: /not the result of calling one/
  })
  await t.rejects(asc.set('key', 'row', 5000), { code: 'ASC_ERR_INVALID_OPTION', message: /such as { ttl, tags }/ })
  await t.rejects(asc.clear('userCache', '1'), { code: 'ASC_ERR_INVALID_KEY', message: /cache\(name\).clear\(key\)/ })
})

t.test("a hook before the plugin's own gets the route's view", async (t) => {
  const app = await openApp(t)
  await app.register(fastifyAwilixPlugin, { container: createContainer() })
  app.addHook('onRequest', async (request) => { request.users = request.diScope.resolve('userCache') })
  await app.register(ascPlugin, { caches })
  app.get('/', (request) => request.users.get('1'))
  app.get('/tenant', { config: { asc: { partition: () => 'acme' } } }, (request) => request.users.get('1'))
  await app.asc.cache('userCache').set('1', 'of everyone')
  t.equal((await app.inject('/')).body, 'of everyone')
  t.same((await app.inject('/tenant')).json(), { id: '1' })
})

t.test('a key that a client made too long is a 400, and clearAll takes no key', async (t) => {
  const app = await openApp(t, { caches })
  app.get('/', (request, reply) => reply.cachedGet('userCache', request.query))
  t.equal((await app.inject(`/?q=${'x'.repeat(9000)}`)).statusCode, 400)
  await t.rejects(app.asc.clearAll('userCache'), { code: 'ASC_ERR_INVALID_KEY' })
})

t.test('the mark of @fastify/caching is where that plugin would put it', async (t) => {
  const MARK = Symbol.for('fastify-caching.registered')
  async function marksWith (plugin) {
    const app = await openApp(t)
    const marks = []
    await app.register(async (child) => {
      await child.register(plugin)
      await child.register(async (inner) => { marks.push(child[MARK], inner[MARK]) })
    })
    return [app[MARK], ...marks]
  }
  t.strictSame(await marksWith(fastifyCaching), [undefined, true, true])
  t.strictSame(await marksWith(ascPlugin), [undefined, true, true])
})
