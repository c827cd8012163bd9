// Reads of a cache that shape a page outside its handler's own call.
import t from 'tap'
import { openApp, openCache } from '../../support/helpers.mjs'
import { cached } from '../../support/http.mjs'

/** A cache of one name, which `rename` changes and clears. */
function names (t) {
  let name = 'Ada'
  const users = openCache(t, { name: 'users', ttl: '1h', get: () => name })
  const rename = (next) => {
    name = next
    return users.clear(1)
  }
  return { users, rename }
}

const LATE_READS = {
  'a preSerialization hook' (app, read) {
    app.addHook('preSerialization', async (_request, _reply, payload) => ({ ...payload, name: await read() }))
    app.get('/', cached(), async () => ({}))
  },
  'a query that runs when it is awaited' (app, read) {
    app.get('/', cached(), () => ({ then: (resolve, reject) => read().then(resolve, reject) }))
  },
  'an error handler' (app, read) {
    app.setErrorHandler(async (_error, _request, reply) => reply.code(404).send(await read()))
    app.get('/', cached(), async () => { throw new Error('no such page') })
  },
  'another cached route' (app, read) {
    app.get('/part', cached(), read)
    app.get('/', cached(), async () => (await app.inject('/part')).body)
  },
  'another cached route that was a hit' (app, read) {
    app.get('/part', cached(), read)
    app.get('/', cached(), async () => (await app.inject('/part')).body)
    return app.inject('/part')
  }
}

for (const [name, declare] of Object.entries(LATE_READS)) {
  t.test(`a page falls with a value that ${name} read for it`, async (t) => {
    const { users, rename } = names(t)
    const app = await openApp(t, { ttl: '1h' })
    await declare(app, () => users.get(1))
    t.match((await app.inject('/')).body, 'Ada')
    await rename('Grace')
    t.match((await app.inject('/')).body, 'Grace')
  })
}

const byTenant = ({ headers }) => headers.tenant
const plans = { partition: byTenant, get: (_, { partition }) => `plan of ${partition}` }
const bodyFor = async (app, headers, url = '/') => (await app.inject({ url, headers })).body

const planOf = (request) => request.server.asc.cache('plans').partition(byTenant(request)).get('plan')
const PAGES = {
  'its handler' (app) {
    app.get('/', cached(), planOf)
  },
  'an entry that is keyed by the tenant' (app) {
    app.get('/', cached(), (request) => app.asc.cache('cards').get(byTenant(request), () => planOf(request)))
  },
  'a preSerialization hook' (app) {
    app.addHook('preSerialization', async (request) => ({ plan: await planOf(request) }))
    app.get('/', cached(), async () => ({}))
  },
  'a preHandler hook' (app) {
    app.addHook('preHandler', async (request) => { request.plan = await planOf(request) })
    app.get('/', cached(), async (request) => request.plan)
  }
}

for (const [name, declare] of Object.entries(PAGES)) {
  t.test(`a page is not shared if ${name} read a partition by its name`, async (t) => {
    const app = await openApp(t, { ttl: '1h', caches: { plans, cards: {} } })
    declare(app)
    for (const tenant of ['acme', 'globex']) t.match(await bodyFor(app, { tenant }), `plan of ${tenant}`)
  })
}
