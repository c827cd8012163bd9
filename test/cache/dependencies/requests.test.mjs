import { asFunction } from 'awilix'
import t from 'tap'
import { gate, openApp, openCache, origin, settle } from '../../support/helpers.mjs'
import { cached, get, HIT, logInto, route, statusOf } from '../../support/http.mjs'

const tenantOf = (request) => request.headers['x-tenant']
const plans = { partition: tenantOf, get: (_, { partition }) => `plan of ${partition}` }

t.test('a page falls with a value, however its handler got to the cache', async (t) => {
  const db = origin({ 1: 'Ada' })
  const app = await openApp(t, { get: db.get, caches: { users: { get: db.get } } })
  const standalone = openCache(t, { get: db.get })
  app.diContainer.register({ service: asFunction(({ users }) => ({ find: (id) => users.get(id) })).singleton() })
  const ways = {
    singleton: [app.asc.cache('users'), (request) => request.diScope.resolve('service').find('1')],
    facade: [app.asc, () => app.asc.get('1')],
    closure: [standalone, () => standalone.get('1')],
    inject: [standalone, async () => (await app.inject('/closure')).body]
  }
  for (const [name, [, handler]] of Object.entries(ways)) route(app, `/${name}`, cached(), handler)
  for (const [name, [cache]] of Object.entries(ways)) {
    await get(app, `/${name}`)
    await cache.clear('2')
    t.equal(statusOf(await get(app, `/${name}`)), HIT)
    db.rows[1] = name
    await cache.clear('1')
    t.equal((await get(app, `/${name}`)).body, name)
  }
})

t.test('a page from one tenant\'s partition never goes to another', async (t) => {
  let tenant
  const app = await openApp(t, {
    caches: { plans, bills: { get: (key, { cradle }) => cradle.plans.partition(key).get('plan') } }
  })
  app.addHook('onRequest', async (request) => { tenant = tenantOf(request) })
  const ways = {
    handle: () => app.asc.cache('plans').partition(tenant).get('plan'),
    derived: () => app.asc.cache('bills').get(tenant),
    view: (request) => request.diScope.resolve('bills').get(tenant),
    absent: async () => `plan of ${await app.asc.cache('plans').partition(tenant).peek('other') ?? tenant}`
  }
  for (const [name, handler] of Object.entries(ways)) {
    route(app, `/${name}`, cached({ shared: true }), handler)
    route(app, `/own/${name}`, cached({ partition: tenantOf }), handler)
  }
  for (const name of Object.keys(ways)) {
    for (const url of [`/${name}`, `/own/${name}`]) {
      for (const who of ['a', 'b']) t.equal((await get(app, url, { 'x-tenant': who })).body, `plan of ${who}`, url)
    }
    t.equal(statusOf(await get(app, `/own/${name}`, { 'x-tenant': 'a' })), HIT)
  }
})

t.test('a load that used one request\'s partition is neither stored nor shared', async (t) => {
  const warnings = []
  const app = await openApp(t, { caches: { plans, bills: {} } }, logInto(warnings))
  const [both, finish] = [gate(), gate()]
  app.get('/', (request) => {
    if (tenantOf(request) === 'b') both.open()
    return app.asc.cache('bills').get('bill', () => request.diScope.resolve('plans').get('plan').finally(() => finish))
  })
  const bills = ['a', 'b'].map(async (who) => (await get(app, '/', { 'x-tenant': who })).body)
  await both
  await settle()
  finish.open()
  t.same(await Promise.all(bills), ['plan of a', 'plan of b'])
  t.equal((await get(app, '/', { 'x-tenant': 'c' })).body, 'plan of c')
  t.equal(warnings.length, 1)
  t.match(warnings[0], /cache "bills".*Give this cache the same "partition"/)
})

t.test('a loader is not given what its request remembers', async (t) => {
  const db = origin({ 1: 'Ada' })
  const app = await openApp(t, { caches: { users: { get: db.get } } })
  app.get('/', async (request) => {
    const users = request.diScope.resolve('users')
    await users.get('1')
    await app.asc.cache('users').set('1', 'Grace')
    return [await app.asc.get('team', () => users.get('1')), await users.get('1')]
  })
  await get(app, '/')
  t.equal(await app.asc.peek('team'), 'Grace')
})

t.test('what a request-scoped loader reads counts for its caller', async (t) => {
  const db = origin({ 1: 'Ada' })
  const app = await openApp(t, {
    caches: { users: { get: db.get }, me: { scope: 'request', get: () => app.asc.cache('users').get('1') } }
  })
  route(app, '/', cached({ partition: () => 'ada' }), (request) => request.diScope.resolve('me').get('me'))
  await get(app, '/')
  t.equal(statusOf(await get(app, '/')), HIT)
  await app.asc.cache('users').set('1', 'Grace')
  t.equal((await get(app, '/')).body, 'Grace')
})
