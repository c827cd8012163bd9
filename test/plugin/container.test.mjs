import { diContainer, diContainerClassic, fastifyAwilixPlugin } from '@fastify/awilix'
import { asClass, asFunction, asValue, createContainer } from 'awilix'
import t from 'tap'
import plugin, { ascPlugin, memoryLayer } from 'fastify-asc'
import { eventually, mapLayer, openApp } from '../support/helpers.mjs'

const SET_UPS = {
  'the plugin registers awilix': {},
  'the plugin gets a container': { own: () => createContainer({ strict: true }) },
  'the global container': { awilix: () => ({ disposeOnClose: false }), container: diContainer },
  'the global CLASSIC container': {
    awilix: () => ({ injectionMode: 'CLASSIC', disposeOnClose: false }),
    container: diContainerClassic
  }
}
for (const injectionMode of ['PROXY', 'CLASSIC']) {
  for (const strict of [true, false]) {
    SET_UPS[`the app's ${injectionMode} container, strict: ${strict}`] = {
      awilix: () => ({ container: createContainer({ injectionMode, strict }) })
    }
  }
}

for (const [name, { own, awilix }] of Object.entries(SET_UPS)) {
  async function open (t, label) {
    const app = await openApp(t)
    if (awilix !== undefined) await app.register(fastifyAwilixPlugin, awilix())
    let loads = 0
    await app.register(ascPlugin, {
      container: own?.(),
      caches: { userCache: { get: (id, { cradle }) => `${label} ${cradle.table} ${id} #${++loads}` } }
    })
    app.diContainer.register({ table: asValue('users') })
    app.get('/', (request) => request.diScope.resolve('userCache').get(1))
    return app
  }

  t.test(`${name}: views, singletons and scoped services get the cache`, async (t) => {
    const app = await open(t, 'app')
    const classic = app.diContainer.options.injectionMode === 'CLASSIC'
    const service = () => classic
      ? asFunction((userCache) => ({ userCache }))
      : asFunction(({ userCache }) => ({ userCache }))
    app.diContainer.register({ singleton: service().singleton(), scoped: service().scoped() })
    app.diContainer.cache.delete('singleton')
    const appWide = app.diContainer.resolve('userCache')
    t.equal(app.diContainer.resolve('singleton').userCache, appWide)
    app.get('/same', ({ diScope }) => {
      const view = diScope.resolve('userCache')
      const child = diScope.createScope()
      const others = [diScope.resolve('scoped').userCache, diScope.cradle.userCache, child.resolve('userCache')]
      return [view !== appWide, ...others.map((other) => other === view)]
    })
    t.same((await app.inject('/same')).json(), [true, true, true, true])
    t.same([
      (await app.inject('/')).body, await appWide.get(1), await app.asc.cache('userCache').get(1)
    ], Array(3).fill('app users 1 #1'))
  })

  t.test(`${name}: two apps in one process share nothing`, async (t) => {
    const [one, two] = [await open(t, 'one'), await open(t, 'two')]
    const read = async (app) => [
      (await app.inject('/')).body,
      await app.diContainer.resolve('userCache').get(1),
      await app.diContainer.cradle.userCache.get(1)
    ]
    t.same(await read(one), Array(3).fill('one users 1 #1'))
    await one.close()
    t.same(await read(two), Array(3).fill('two users 1 #1'))
  })
}

t.test('the plugin is the default export', async (t) => {
  t.equal(plugin, ascPlugin)
})

t.test('in strict mode a singleton that a request resolves first gets the app-wide cache', async (t) => {
  const app = await openApp(t, { caches: { userCache: {} } })
  app.diContainer.register({ service: asFunction(({ userCache }) => userCache).singleton() })
  app.get('/', (request) => request.diScope.resolve('service') === app.diContainer.resolve('userCache'))
  t.equal((await app.inject('/')).json(), true)
})

t.test("layers come from the container, which may also replace 'memory'", async (t) => {
  const disk = mapLayer()
  let built = 0
  const container = createContainer().register({
    disk: asFunction(() => { built++; return disk }),
    memory: asValue(memoryLayer({ maxEntries: 1 }))
  })
  const app = await openApp(t, { container, caches: { userCache: { layers: ['memory', 'disk'], get: (id) => id } } })
  app.get('/', { config: { asc: { caches: { userCache: { layers: ['disk'] } } } } }, () => '')
  await app.ready()
  await app.asc.cache('userCache').getMany([1, 2])
  t.match(app.asc.cache('userCache').stats().layers, [{ name: 'memory', entries: 1, evictions: 1 }, { name: 'disk' }])
  t.same([disk.values.size, built], [2, 1])
})

t.test('a shared load cannot reach what belongs to a request', async (t) => {
  let built = 0
  const container = createContainer().register({
    session: asFunction(() => ++built).scoped(),
    indirect: asFunction(({ session }) => session),
    broken: asFunction(() => { throw new Error('its own error') }),
    repository: asClass(class Repository {}).singleton()
  })
  const app = await openApp(t, {
    container,
    caches: { reach: { ttl: 0, get: (name, { cradle }) => typeof cradle[name] } }
  })
  app.get('/:name', (request, reply) => {
    request.diScope.register({ currentUser: asValue('Ada') })
    return reply.cachedGet('reach', request.params.name)
  })
  for (const name of ['session', 'indirect', 'currentUser']) {
    t.match((await app.inject(`/${name}`)).json(), {
      code: 'ASC_ERR_REQUEST_SCOPE',
      message: /"partition".*scope: 'request'/
    })
  }
  t.equal(built, 0)
  t.equal((await app.inject('/broken')).json().message, 'its own error')
  t.same([(await app.inject('/repository')).body, (await app.inject('/reach')).body], ['object', 'object'])
})

t.test('a request pays for a scope only if it needs one, and that is disposed', async (t) => {
  let disposed = 0
  const container = createContainer({ strict: true }).register({
    unit: asFunction(() => 'unit').scoped().disposer(() => { disposed++ }),
    pool: asFunction(() => 'pool').singleton().disposer(() => { disposed += 10 })
  })
  const app = await openApp(t)
  app.addHook('onRequest', async (request, reply) => { if (request.url === '/early') return reply.code(401).send() })
  await app.register(ascPlugin, { container, caches: { userCache: { get: () => 'row' } } })
  let responses = 0
  app.addHook('onResponse', async () => { responses++ })
  app.get('/early', () => '')
  app.get('/cache', (request) => request.diScope.resolve('userCache').get(1))
  app.get('/scoped', (request) => request.diScope.resolve('unit') + request.diScope.cradle.pool)
  await app.ready()
  const scopes = t.capture(container, 'createScope', container.createScope)
  t.same([(await app.inject('/early')).statusCode, (await app.inject('/cache')).body, scopes().length], [401, 'row', 0])
  t.same([(await app.inject('/scoped')).body, scopes().length], ['unitpool', 1])
  await eventually(() => disposed === 1 && responses === 3)
  t.equal(app.diContainer, container)
  await app.close()
  t.equal(disposed, 11)
})
