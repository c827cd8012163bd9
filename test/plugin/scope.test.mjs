// The scope that the plugin provides, held against the one that @fastify/awilix makes.
import { once } from 'node:events'
import { get } from 'node:http'
import { inspect } from 'node:util'
import { fastifyAwilixPlugin } from '@fastify/awilix'
import { aliasTo, asClass, asFunction, asValue, createContainer } from 'awilix'
import t from 'tap'
import { ascPlugin } from 'fastify-asc'
import { eventually, gate, openApp, settle } from '../support/helpers.mjs'

const caches = { texts: { get: (key) => `text ${key}` } }

/** A container whose scoped `unit` records its disposal. */
function unitContainer (options) {
  const disposed = []
  let made = 0
  const unit = asFunction(() => ({ number: ++made })).scoped().disposer(({ number }) => { disposed.push(number) })
  return { container: createContainer({ strict: true, ...options }).register({ unit }), disposed }
}

class Classic {
  constructor (texts, unit) {
    this.parts = [typeof texts.get, unit.number]
  }
}

const USES = {
  'destructured methods' ({ resolve, register, hasRegistration, createScope, build, cradle }) {
    register({ user: asValue('Ada') })
    const built = build(asFunction((user) => user).classic())
    return [resolve('user'), hasRegistration('texts'), createScope().resolve('user'), cradle.user, built]
  },
  'a CLASSIC resolver' (scope) {
    return [scope.register('classic', asClass(Classic).classic()).resolve('classic').parts]
  },
  'a CLASSIC resolver that is given the scope': (scope) => asClass(Classic).classic().resolve(scope).parts,
  'a PROXY resolver that is given the scope': (scope) => [asFunction((all) => all.unit).proxy().resolve(scope)],
  'an injector': (scope) => [scope.build(asFunction((a, unit) => [a, unit]).classic().inject(() => ({ a: 1 })))],
  'an alias': (scope) => [scope.resolve('texts') === scope.register({ other: aliasTo('texts') }).resolve('other')],
  'a stub in place of a cache' (scope) {
    const before = typeof scope.resolve('texts')
    return [before, scope.register({ texts: asValue('stub') }).resolve('texts')]
  },
  chaining: (scope) => [scope.register({}) === scope],
  'an unknown name': (scope) => [scope.resolve('nothing', { allowUnregistered: true }), scope.resolve('nothing')],
  'a reserved name': (scope) => [scope.resolve('asc')],
  'its members': (scope) => [Object.keys(scope), 'cradle' in scope, Object.keys(scope.registrations), inspect(scope)],
  'a copy': (scope) => [{ ...scope }.resolve('unit'), Object.create(scope).resolve('unit')],
  'a member that is added or replaced' (scope) {
    const { resolve } = Object.assign(scope, { user: 'Ada' })
    scope.resolve = (name) => `spied ${typeof resolve(name)}`
    return [scope.user, delete scope.user, scope.user, scope.resolve('texts')]
  },
  'a member that is defined' (scope) {
    Object.defineProperty(scope, 'user', { value: 'Ada' })
    return [scope.user, Object.getOwnPropertyDescriptor(scope, 'user'), Object.getOwnPropertyNames(scope).length]
  },
  async 'disposal by hand' (scope) {
    const { number } = scope.resolve('unit')
    await scope.dispose()
    return [number, scope.cache.size]
  },
  async 'use after disposal' (scope) {
    await scope.dispose()
    try {
      return [scope.resolve('unit')]
    } catch (error) {
      return [error.name]
    }
  }
}

for (const injectionMode of ['PROXY', 'CLASSIC']) {
  t.test(`${injectionMode}: each use gives what it gives with @fastify/awilix`, async (t) => {
    const apps = [await openApp(t), await openApp(t), await openApp(t)]
    const [stock, ours, both] = apps
    const container = () => unitContainer({ injectionMode }).container
    await stock.register(fastifyAwilixPlugin, { container: container().register({ texts: asValue({ get () {} }) }) })
    await ours.register(ascPlugin, { container: container(), caches })
    await both.register(fastifyAwilixPlugin, { container: container() }).register(ascPlugin, { caches })
    for (const app of apps) app.get('/', async ({ diScope, query }) => await USES[query.use](diScope))
    for (const use of Object.keys(USES)) {
      const expected = await stock.inject({ url: '/', query: { use } })
      t.equal(expected.statusCode, /unknown|reserved/.test(use) ? 500 : 200, use, { body: expected.body })
      for (const app of [ours, both]) t.equal((await app.inject({ url: '/', query: { use } })).body, expected.body, use)
    }
  })
}

for (const isStock of [false, true]) {
  t.test(`a scope that replaces the first gives views and is disposed; app's own awilix: ${isStock}`, async (t) => {
    const app = await openApp(t)
    const { container, disposed } = unitContainer()
    if (isStock) await app.register(fastifyAwilixPlugin, { container })
    await app.register(ascPlugin, { container, caches })
    const partition = (request) => request.diScope.resolve('user')
    const config = { asc: { partition, get: (_key, context) => context.partition } }
    const parents = { child: (request) => request.diScope, fresh: () => container }
    app.addHook('preHandler', async (request) => {
      request.diScope = parents[request.params.kind](request).createScope().register({ user: asValue('Ada') })
    })
    app.get('/:kind', { config }, ({ diScope }) => diScope.resolve('unit') && diScope.resolve('texts').get(1))
    t.same([(await app.inject('/child')).body, (await app.inject('/fresh')).body], ['Ada', 'Ada'])
    await eventually(() => disposed.length === 2)
    t.same(disposed, [1, 2])
  })
}

t.test("the app's own @fastify/awilix makes no scope for a cache, and disposes as its options say", async (t) => {
  // Before version 8.2 its hook has no name to be found by, and makes a scope for each request that reaches it.
  const expectedScopes = String(fastifyAwilixPlugin).includes('createAwilixScopeOnRequest') ? 1 : 2
  for (const disposeOnResponse of [true, false]) {
    const app = await openApp(t)
    const { container, disposed } = unitContainer()
    const responded = []
    app.addHook('onRequest', async ({ url }, reply) => url === '/early' ? reply.code(401).send() : undefined)
    await app.register(fastifyAwilixPlugin, { container, disposeOnResponse })
    await app.register(ascPlugin, { caches })
    app.addHook('onResponse', async () => { responded.push(disposed.length) })
    app.get('/:name', ({ diScope, params }) => typeof diScope.resolve(params.name))
    await app.ready()
    const scopes = t.capture(container, 'createScope', container.createScope)
    for (const [index, url] of ['/early', '/texts', '/unit'].entries()) {
      await app.inject(url)
      await eventually(() => responded.length > index)
    }
    await settle()
    t.equal(scopes().length, expectedScopes)
    t.same([...responded, disposed.length], disposeOnResponse ? [0, 0, 1, 1] : [0, 0, 0, 0])
  }
})

t.test("the app's own @fastify/awilix goes on serving the routes outside the plugin's context", async (t) => {
  const app = await openApp(t)
  const { container, disposed } = unitContainer()
  await app.register(fastifyAwilixPlugin, { container })
  app.register(async (child) => {
    await child.register(ascPlugin, { caches })
    child.get('/inside', ({ diScope }) => diScope.resolve('unit') && diScope.resolve('texts').get(1))
  })
  app.get('/outside', ({ diScope }) => diScope.resolve('unit'))
  t.same([(await app.inject('/inside')).body, (await app.inject('/outside')).json()], ['text 1', { number: 2 }])
  await eventually(() => disposed.length === 2)
})

t.test('a scope that the app gives to many requests belongs to none of them', async (t) => {
  const app = await openApp(t)
  const { container } = unitContainer()
  await app.register(fastifyAwilixPlugin, { container, disposeOnResponse: false })
  await app.register(ascPlugin, { caches })
  const ofTenant = container.createScope()
  app.addHook('onRequest', async (request) => { request.diScope = ofTenant })
  app.get('/', ({ diScope }) => diScope.resolve('texts').get(1))
  t.same([(await app.inject('/')).body, (await app.inject('/')).body], ['text 1', 'text 1'])
  t.equal(ofTenant.resolve('texts'), app.asc.cache('texts'))
})

async function openOurs (t, before = () => {}, fastifyOptions) {
  const app = await openApp(t, undefined, fastifyOptions)
  const { container, disposed } = unitContainer()
  before(app)
  await app.register(ascPlugin, { container, caches })
  return { app, container, disposed }
}

t.test('a scope that was disposed of gives no more views', async (t) => {
  const { app } = await openOurs(t)
  app.get('/', async ({ diScope }) => {
    await diScope.dispose()
    return diScope.resolve('texts').get(1)
  })
  t.match((await app.inject('/')).json().message, /dispos(ed|ing)|has ended/)
})

t.test('a replaced scope is disposed after its replacement', async (t) => {
  const { app, disposed } = await openOurs(t)
  app.get('/', (request) => {
    request.diScope.resolve('unit')
    request.diScope = request.diScope.createScope()
    return request.diScope.resolve('unit')
  })
  await app.inject('/')
  await eventually(() => disposed.length === 2)
  t.same(disposed, [2, 1])
})

t.test("the app's container in place of the scope is left alone", async (t) => {
  const { app, container, disposed } = await openOurs(t)
  app.get('/', (request) => {
    request.diScope.resolve('unit')
    request.diScope = container
    return request.diScope.resolve('texts').get(1)
  })
  t.equal((await app.inject('/')).body, 'text 1')
  await eventually(() => disposed.length === 1)
  t.equal(container.resolve('texts'), app.asc.cache('texts'))
})

t.test('it lives through every onResponse hook, however slow, and though one fails', async (t) => {
  const seen = []
  const look = (place) => async ({ diScope, query }) => {
    await settle()
    seen.push(`${place} ${diScope.resolve('unit').number} ${await diScope.resolve('texts').get(1)}`)
    if (query.fail === place) throw new Error('the hook failed')
  }
  const { app, disposed } = await openOurs(t, (app) => app.addHook('onResponse', look('earlier')))
  app.addHook('onResponse', look('later'))
  app.get('/used', { onResponse: look('route') }, ({ diScope }) => diScope.resolve('unit'))
  app.get('/unused', async () => 'done')
  app.get('/moved', ({ diScope }, reply) => diScope.resolve('unit') && reply.callNotFound())
  await app.listen({ host: '127.0.0.1', port: 0 })

  const cases = {
    '/used': ['earlier', 'later', 'route'],
    '/unused': ['earlier', 'later'],
    '/used?fail=later': ['earlier', 'later'],
    '/unknown': ['earlier', 'later'],
    '/moved': ['earlier', 'later']
  }
  for (const [url, places] of Object.entries(cases)) {
    const number = disposed.length + 1
    await (await fetch(app.listeningOrigin + url)).text()
    await eventually(() => disposed.includes(number))
    t.same(seen.splice(0), places.map((place) => `${place} ${number} text 1`), url)
  }
})

t.test('it is there in earlier hooks, and in the error handler after one has refused the request', async (t) => {
  const { app, disposed } = await openOurs(t, (app) => {
    app.addHook('onRequest', async ({ diScope, query }, reply) => {
      if (query.use !== undefined) diScope.register({ user: asValue('Ada') })
      if (query.end === 'throw') throw new Error('no token')
      if (query.end === 'reply') return reply.code(401).send(diScope.resolve('unit'))
    })
  })
  app.setErrorHandler((_error, { diScope }) => diScope.resolve('unit') && diScope.resolve('texts').get(401))
  app.get('/', ({ diScope }) => diScope.resolve('user'))
  t.equal((await app.inject('/?use')).body, 'Ada')
  t.equal((await app.inject('/?end=throw')).body, 'text 401')
  t.same((await app.inject('/?end=reply')).json(), { number: 2 })
  await eventually(() => disposed.length === 2)
})

t.test('when the client leaves, it lasts until the handler is done', async (t) => {
  const { app, disposed } = await openOurs(t)
  const [entered, left, resume] = [gate(), gate(), gate()]
  app.get('/', async ({ diScope }, reply) => {
    reply.raw.once('close', left.open)
    entered.open(diScope.resolve('unit'))
    await resume
    return diScope.resolve('unit')
  })
  const client = get(await app.listen({ host: '127.0.0.1', port: 0 }))
  await entered
  await Promise.all([once(client.destroy(), 'error'), left])
  await settle()
  t.same(disposed, [])
  resume.open()
  await eventually(() => disposed.length > 0)
  t.same(disposed, [1])
})

t.test('a disposer that fails is logged', async (t) => {
  const lines = []
  const logger = { level: 'error', stream: { write: (line) => lines.push(JSON.parse(line).msg) } }
  const { app, container } = await openOurs(t, undefined, { logger })
  container.register({ broken: asFunction(() => 'made').scoped().disposer(() => Promise.reject(new Error('no'))) })
  app.get('/', ({ diScope }) => diScope.resolve('broken'))
  t.equal((await app.inject('/')).body, 'made')
  await eventually(() => lines.some((line) => line.includes("disposing of the request's scope failed")))
})
