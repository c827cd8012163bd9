// undici's cache interceptor, as a shared HTTP cache in front of the app.
import t from 'tap'
import { Agent, interceptors, request } from 'undici'
import { openApp, origin, sleep } from '../support/helpers.mjs'
import { cached, listen } from '../support/http.mjs'

/** `reached` has the statuses that the app itself answered with. */
async function behindCache (t, settings, declare) {
  const app = await openApp(t, settings)
  const reached = []
  app.server.on('request', (_request, response) => response.on('finish', () => reached.push(response.statusCode)))
  declare(app)
  const url = await listen(app)
  const agent = new Agent()
  const dispatcher = agent.compose(interceptors.cache({ type: 'shared' }))
  t.teardown(() => agent.destroy())
  return { app, reached, ask: async (headers) => await (await request(url, { dispatcher, headers })).body.json() }
}

for (const [kind, options] of [['cachedGet', {}], ['a cached response', cached()]]) {
  const declare = (app) => app.get('/', options, (_, reply) => reply.cachedGet('users', 1))

  t.test(`${kind}: a public response is served from the cache in front`, async (t) => {
    const { ask, reached } = await behindCache(t, {
      http: { privacy: 'public', expiresIn: 600 },
      caches: { users: { get: () => ({ name: 'Ada' }) } }
    }, declare)
    t.same([await ask(), await ask(), reached], [{ name: 'Ada' }, { name: 'Ada' }, [200]])
  })

  t.test(`${kind}: the cache in front revalidates, and gets the new value after a clear`, async (t) => {
    const db = origin({ 1: { name: 'Ada' } })
    const { app, ask, reached } = await behindCache(t, {
      http: { privacy: 'public', expiresIn: 600 },
      caches: { users: { get: db.get } }
    }, declare)
    const revalidate = { 'cache-control': 'no-cache' }
    await ask()
    await sleep(5)
    t.same([await ask(revalidate), reached], [{ name: 'Ada' }, [200, 304]])
    db.rows[1] = { name: 'Bo' }
    await app.asc.cache('users').clear(1)
    t.same([await ask(revalidate), reached], [{ name: 'Bo' }, [200, 304, 200]])
  })

  t.test(`${kind}: a partition's response is never shared, though the setting says public`, async (t) => {
    const settings = {
      http: { privacy: 'public', expiresIn: 600 },
      partition: ({ headers }) => headers['x-user'],
      caches: { users: { get: (_, { partition }) => ({ partition }) } }
    }
    const { ask, reached } = await behindCache(t, settings, declare)
    for (const user of ['a', 'b', 'a', 'b']) t.same(await ask({ 'x-user': user }), { partition: user })
    t.equal(reached.length, 4)
  })
}

for (const header of ['authorization', 'cookie']) {
  t.test(`the response to a request with ${header} is never shared`, async (t) => {
    const { ask } = await behindCache(t, { http: { expiresIn: 600 } }, (app) => {
      return app.get('/', cached(), ({ headers }) => ({ for: headers[header] ?? 'all' }))
    })
    t.same(
      [await ask({ [header]: 'a' }), await ask({ [header]: 'b' }), await ask()],
      [{ for: 'a' }, { for: 'b' }, { for: 'all' }]
    )
  })
}
