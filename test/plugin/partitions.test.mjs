import t from 'tap'
import { ascPlugin, createCache, redisLayer } from 'fastify-asc'
import { eventually, mapLayer, openApp } from '../support/helpers.mjs'
import { mapStore } from '../support/map-store.mjs'
import { startRedis } from '../support/redis.mjs'

const byTenant = (request) => request.headers.tenant
const readPlan = (request, reply) => reply.cachedGet('plans', 'plan')
const as = async (app, tenant, url = '/', method = 'GET') => (await app.inject({
  method, url, headers: { tenant }
})).body

function numbered () {
  let loads = 0
  return (_, { partition }) => `${partition} #${++loads}`
}

t.test('partition is called once, at first use, so after authentication', async (t) => {
  let calls = 0
  const app = await openApp(t, {
    caches: { plans: { get: numbered(), partition: (request) => { calls++; return request.user } } }
  })
  app.addHook('onRequest', async (request) => { request.diScope.resolve('plans') })
  app.addHook('preHandler', async (request) => { request.user = request.headers.tenant })
  app.get('/', async (request, reply) => { await readPlan(request, reply); return readPlan(request, reply) })
  t.same([await as(app, 'a'), await as(app, 'b'), await as(app, 'a'), calls], ['a #1', 'b #2', 'a #1', 3])
})

t.test('anything but a non-empty string is an error', async (t) => {
  const given = [undefined, '', 7, null, Promise.resolve('a'), 'x'.repeat(9000)]
  const app = await openApp(t, {
    caches: { other: {}, plans: { get: () => t.fail('the loader ran'), partition: ({ params }) => given[params.at] } }
  })
  app.get('/:at', readPlan)
  for (const at of given.keys()) t.equal((await app.inject(`/${at}`)).json().code, 'ASC_ERR_PARTITION')
  for (const method of ['get', 'has', 'clear']) {
    await t.rejects(app.asc.cache('plans')[method]('plan'), {
      code: 'ASC_ERR_PARTITION'
    })
  }
  t.throws(() => app.asc.cache('other').partition('a'), { code: 'ASC_ERR_PARTITION' })
  t.throws(() => app.asc.partition('a'), { code: 'ASC_ERR_PARTITION' })
})

t.test('a view clears its own partition, reaches another by name, and the app-wide cache clears all', async (t) => {
  const app = await openApp(t, { caches: { plans: { get: numbered(), partition: byTenant } } })
  app.get('/', readPlan)
  app.get('/both', async ({ diScope }) => [
    await diScope.resolve('plans').partition('b').get('plan'), await diScope.resolve('plans').get('plan')
  ].join())
  app.delete('/', (request) => request.diScope.resolve('plans').clearAll())
  t.equal(await as(app, 'a', '/both'), 'b #1,a #2')
  await as(app, 'a', '/', 'DELETE')
  t.same([await as(app, 'a'), await as(app, 'b')], ['a #3', 'b #1'])
  await app.diContainer.resolve('plans').clearAll()
  t.same([await as(app, 'a'), await as(app, 'b')], ['a #4', 'b #5'])
})

t.test('a child context cannot drop a partition', async (t) => {
  const app = await openApp(t, { caches: { plans: { get: numbered(), partition: byTenant } } })
  await app.register(async (context) => {
    await context.register(ascPlugin, { partition: undefined, caches: { plans: { get: numbered() } } })
    context.get('/', readPlan)
  })
  t.same([await as(app, 'a'), await as(app, 'b')], ['a #1', 'b #2'])
  const other = await openApp(t, { partition: byTenant })
  other.get('/', { config: { asc: { partition: null } } }, () => '')
  await t.rejects(other.ready(), { code: 'ASC_ERR_INVALID_OPTION' })
})

t.test('a plain layer with a partition stops the boot', async (t) => {
  await t.rejects(
    openApp(t, { caches: { plans: { layers: [mapLayer()], partition: byTenant } } }),
    { code: 'ASC_ERR_LAYER_UNSUPPORTED', message: /partitions/ }
  )
})

t.test('routes with one partition function, or one URL, have the same data', async (t) => {
  const app = await openApp(t, { caches: { plans: { get: numbered() } } })
  const clear = (request) => request.diScope.resolve('plans').clear('plan')
  app.get('/named', { config: { asc: { partition: byTenant } } }, readPlan)
  app.put('/elsewhere', { config: { asc: { partition: byTenant } } }, clear)
  app.get('/inline', { config: { asc: { partition: ({ headers }) => headers.tenant } } }, readPlan)
  app.put('/inline', { config: { asc: { partition: ({ headers }) => headers.tenant } } }, clear)
  t.same([await as(app, 'a', '/named'), await as(app, 'a', '/inline')], ['a #1', 'a #2'])
  await as(app, 'a', '/elsewhere', 'PUT')
  await as(app, 'a', '/inline', 'PUT')
  t.same([await as(app, 'a', '/named'), await as(app, 'a', '/inline')], ['a #3', 'a #4'])
})

t.test('clearing a cache also clears it where a level only adds a partition', async (t) => {
  const { url } = await startRedis(t)
  const layers = () => ['memory', redisLayer({ url, timeout: '10s', maxLag: '1m' })]
  const app = await openApp(t, { layers: layers(), caches: { plans: { get: numbered(), tags: () => ['tag'] } } })
  app.get('/route', { config: { asc: { partition: byTenant } } }, readPlan)
  await app.register(async (context) => {
    await context.register(ascPlugin, { partition: byTenant })
    context.get('/child', readPlan)
  })
  const worker = createCache({ name: 'plans', layers: layers() })
  t.teardown(() => worker.close())
  const read = async () => [await as(app, 'a', '/route'), await as(app, 'a', '/child')]
  let before = await read()
  await app.asc.cache('plans').clear('another key')
  t.same(await read(), before)
  for (const [method, argument] of [['clear', 'plan'], ['clearTags', ['tag']], ['clearAll']]) {
    await app.asc.cache('plans')[method](argument)
    const after = await read()
    t.ok(after.every((body) => !before.includes(body)), method)
    await worker[method](argument)
    before = await eventually(async () => {
      const now = await read()
      return now.every((body) => !after.includes(body)) && now
    })
  }
})

t.test("a tenant's clear reaches a route that partitions by user instead", async (t) => {
  const app = await openApp(t, { caches: { plans: { get: numbered(), partition: byTenant } } })
  app.get('/', { config: { asc: { partition: () => 'user 7' } } }, readPlan)
  await as(app, 'a')
  await app.asc.cache('plans').partition('a').clear('plan')
  t.equal(await as(app, 'a'), 'user 7 #2')
})

t.test('adding a partition over a layer without tags stops the boot, since clears could not follow', async (t) => {
  const layer = { name: 'untagged', open: (host) => ({ ...mapStore().open(host), clearTags: undefined }) }
  const app = await openApp(t, { layers: [layer], caches: { plans: {} } })
  app.get('/', { config: { asc: { partition: byTenant } } }, readPlan)
  await t.rejects(app.ready(), { code: 'ASC_ERR_LAYER_UNSUPPORTED', message: /tags/ })
})

t.test("scope: 'request' keeps the partition", async (t) => {
  const app = await openApp(t, { partition: byTenant, caches: { plans: { scope: 'request', get: numbered() } } })
  app.get('/', readPlan)
  t.equal(await as(app, 'a'), 'a #1')
  t.equal((await app.inject('/')).json().code, 'ASC_ERR_PARTITION')
})

t.test('a write in an added partition clears the outer cache, and no other partition', async (t) => {
  const app = await openApp(t, { caches: { plans: { get: numbered() } } })
  const config = { asc: { partition: byTenant } }
  app.get('/outer', readPlan)
  app.get('/', { config }, readPlan)
  app.delete('/', { config }, (request) => request.diScope.resolve('plans').clear('plan'))
  app.put('/', { config }, (request) => request.diScope.resolve('plans').set('plan', 'written'))
  const read = async () => [await as(app, 'a', '/outer'), await as(app, 'b')]
  await read()
  await as(app, 'a', '/', 'DELETE')
  t.same(await read(), ['undefined #3', 'b #2'])
  await as(app, 'a', '/', 'PUT')
  t.same([...await read(), await as(app, 'a')], ['undefined #4', 'b #2', 'written'])
})

t.test("a response's own partition leaves the data whole", async (t) => {
  const app = await openApp(t, { caches: { plans: { get: numbered() } } })
  const config = { asc: { response: { partition: byTenant } } }
  let renders = 0
  app.get(
    '/',
    { config },
    async (request, reply) => `${++renders}: ${byTenant(request)} sees ${await readPlan(request, reply)}`
  )
  app.delete('/plan', { config }, (request) => request.diScope.resolve('plans').clear('plan'))
  t.same(
    [await as(app, 'a'), await as(app, 'b'), await as(app, 'a')],
    ['1: a sees undefined #1', '2: b sees undefined #1', '1: a sees undefined #1']
  )
  await as(app, 'a', '/plan', 'DELETE')
  t.equal(await as(app, 'b'), '3: b sees undefined #2')

  const both = await openApp(t, { partition: byTenant })
  both.get('/', { config }, () => '')
  await t.rejects(both.ready(), { code: 'ASC_ERR_INVALID_OPTION', message: /response.partition/ })
})
