// Ways in which one tenant's data could reach another without the app naming the wrong partition anywhere.
import { AsyncLocalStorage } from 'node:async_hooks'
import t from 'tap'
import { gate, openApp } from '../../support/helpers.mjs'
import { cached, get, HIT, statusOf } from '../../support/http.mjs'

const byTenant = ({ headers }) => headers.tenant
const plans = { partition: byTenant, get: (_, { partition }) => `plan of ${partition}` }
const bodyFor = async (app, headers, url = '/') => (await app.inject({ url, headers })).body

/** Keeps the request in the async context, as @fastify/request-context does. */
function requestContext (app) {
  const storage = new AsyncLocalStorage()
  app.addHook('preHandler', (request, _reply, done) => storage.run(request, done))
  return () => storage.getStore()
}

t.test("a batch that used one request's partition answers no other request", async (t) => {
  async function getMany (ids) {
    const plan = await current().diScope.resolve('plans').get('plan')
    return ids.map(() => plan)
  }
  const app = await openApp(t, { ttl: '1h', caches: { plans, prices: { getMany } } })
  const current = requestContext(app)
  const arrived = { acme: gate(), globex: gate() }
  app.get('/:id', async (request) => {
    arrived[byTenant(request)].open()
    await Promise.all(Object.values(arrived))
    return await request.diScope.resolve('prices').get(request.params.id)
  })
  t.strictSame(
    await Promise.all([bodyFor(app, { tenant: 'acme' }, '/1'), bodyFor(app, { tenant: 'globex' }, '/2')]),
    ['plan of acme', 'plan of globex']
  )
})

t.test("an error that came of one request's partition goes to no other request", async (t) => {
  const app = await openApp(t, { ttl: '1h', caches: { plans, prices: {} } })
  const arrived = { acme: gate(), globex: gate() }
  app.get('/', async (request) => {
    const { cradle } = request.diScope
    const price = cradle.prices.get(1, async () => {
      await Promise.all(Object.values(arrived))
      throw new Error(`not in the ${await cradle.plans.get('plan')}`)
    })
    arrived[byTenant(request)].open()
    return await price.catch(({ message }) => message)
  })
  t.strictSame(
    await Promise.all([bodyFor(app, { tenant: 'acme' }), bodyFor(app, { tenant: 'globex' })]),
    ['not in the plan of acme', 'not in the plan of globex']
  )
})

t.test("a page of a tenant is not shared because one user has the tenant's id", async (t) => {
  const inbox = { partition: ({ headers }) => headers.user, get: (_, { partition }) => `mail of ${partition}` }
  const app = await openApp(t, { ttl: '1h', caches: { inbox } })
  const read = async ({ diScope }) => await diScope.resolve('inbox').get('mail')
  const preHandler = async (request) => { request.mail = await read(request) }
  app.get('/handler', cached({ partition: byTenant }), read)
  app.get('/hook', { ...cached({ partition: byTenant }), preHandler }, ({ mail }) => mail)
  for (const url of ['/handler', '/hook']) {
    for (const user of ['1', '1', '2']) t.equal(await bodyFor(app, { tenant: '1', user }, url), `mail of ${user}`, url)
    t.equal(statusOf(await get(app, url, { tenant: '1', user: '1' })), HIT)
  }
})
