import Fastify from 'fastify'
import t from 'tap'
import { ascPlugin } from 'fastify-asc'
import { openApp } from '../support/helpers.mjs'
import { cached, get, HIT, statusOf } from '../support/http.mjs'

const TOKEN = { authorization: 'Bearer a' }
const value = (name) => (_request, reply) => reply.cachedGet(name, 'key')
const control = async (app, url, headers) => (await get(app, url, headers)).headers['cache-control']
const load = () => ({ some: 'value' })

const CASES = [
  // The setting, then the header for: no credentials, Authorization, a partitioned cache.
  [undefined, undefined, 'private', 'private'],
  [{ expiresIn: 60 }, 'max-age=60', 'private, max-age=60', 'private, max-age=60'],
  [
    { privacy: 'public', expiresIn: '1m', serverExpiresIn: '300' },
    'public, max-age=60, s-maxage=300',
    'public, max-age=60, s-maxage=300',
    'private, max-age=60'
  ],
  [
    { privacy: 'public, immutable, s-maxage=5' },
    'public, immutable, s-maxage=5',
    'public, immutable, s-maxage=5',
    'private, immutable'
  ],
  [
    { privacy: 'private', expiresIn: 5, serverExpiresIn: 9 },
    'private, max-age=5',
    'private, max-age=5',
    'private, max-age=5'
  ],
  [{ privacy: 'no-cache', expiresIn: 5 }, 'no-cache', 'no-cache', 'private, no-cache'],
  [{ privacy: 'no-store' }, 'no-store', 'no-store', 'no-store']
]

for (const [http, ...expected] of CASES) {
  t.test(`http: ${JSON.stringify(http)}`, async (t) => {
    const app = await openApp(t, { http, caches: { open: { get: load }, own: { get: load, partition: () => 'a' } } })
    app.get('/open', value('open'))
    app.get('/own', value('own'))
    t.same([await control(app, '/open'), await control(app, '/open', TOKEN), await control(app, '/own')], expected)
  })
}

t.test('the innermost setting wins, and the handler\'s header wins over all', async (t) => {
  const app = await openApp(t, {
    http: { expiresIn: 1 },
    caches: { plain: { get: load }, own: { get: load, http: { expiresIn: 2 } } }
  })
  app.get('/plain', value('plain'))
  app.get('/own', value('own'))
  app.register(async (child) => {
    await child.register(ascPlugin, { http: { expiresIn: 3 } })
    child.get('/child', value('own'))
    child.get('/route', { config: { asc: { http: { expiresIn: 4 } } } }, value('own'))
    child.get('/handler', (request, reply) => value('own')(request, reply.header('cache-control', 'max-age=5')))
  })
  for (const [index, url] of ['/plain', '/own', '/child', '/route', '/handler'].entries()) {
    t.equal(await control(app, url), `max-age=${index + 1}`)
  }
})

t.test('a payload built from several values is as private as the most private', async (t) => {
  const app = await openApp(t, {
    caches: { secret: { get: load, http: { privacy: 'private' } }, open: { get: load, http: { privacy: 'public' } } }
  })
  app.get('/', async (_, reply) => [await reply.cachedGet('secret', 1), await reply.cachedGet('open', 1)])
  t.equal(await control(app, '/'), 'private')
})

t.test('a partitioned or request-scoped cache that is read through its view also rules out public', async (t) => {
  const app = await openApp(t, {
    http: { privacy: 'public' },
    caches: { own: { get: load, partition: () => 'a' }, brief: { get: load, scope: 'request' } }
  })
  app.get('/:name', (request) => request.diScope.resolve(request.params.name).get(1))
  t.same([await control(app, '/own'), await control(app, '/brief')], ['private', 'private'])
})

t.test('without a setting, a route that does not use the cache is left alone', async (t) => {
  const app = await openApp(t, {})
  app.get('/', () => 'plain')
  t.same(
    Object.keys((await get(app, '/', TOKEN)).headers).sort(),
    ['connection', 'content-length', 'content-type', 'date']
  )
})

t.test('errors are no-store, also from a hook that runs before the plugin\'s', async (t) => {
  const app = await openApp(t)
  app.addHook('onRequest', async (request, reply) => request.query.refuse && reply.code(401).send())
  await app.register(ascPlugin, { http: { privacy: 'public' }, caches: { none: { get: () => undefined } } })
  app.get('/', value('none'))
  for (const url of ['/?refuse=1', '/', '/?refuse=1', '/nowhere']) t.equal(await control(app, url), 'no-store', url)
})

t.test('a cached response keeps the setting of the cache that it came from', async (t) => {
  const caches = { own: { get: load, http: { expiresIn: 5 } }, secret: { get: load, http: { privacy: 'private' } } }
  const app = await openApp(t, { http: { privacy: 'public', expiresIn: 60 }, caches })
  app.get('/own', cached({ shared: true }), value('own'))
  app.get('/secret', cached(), value('secret'))
  t.same(
    [await control(app, '/own', TOKEN), await control(app, '/own'), await control(app, '/own', TOKEN)],
    ['private, max-age=5', 'max-age=5', 'private, max-age=5']
  )
  t.equal(statusOf(await get(app, '/own')), HIT)
  t.same([await control(app, '/secret'), await control(app, '/secret')], ['private', 'private'])
  t.equal(app.asc.responses.stats().entries, 1)
})

t.test('a response that bypasses the cache for its cookie is private', async (t) => {
  const app = await openApp(t, { http: { expiresIn: 60 } })
  app.get('/', cached(), load)
  t.same([await control(app, '/'), await control(app, '/', { cookie: 'a=1' })], ['max-age=60', 'private, max-age=60'])
})

t.test('cachedGet answers a cookie as it does a token', async (t) => {
  const caches = { unstated: { get: load }, open: { get: load, http: { privacy: 'public' } } }
  const app = await openApp(t, { http: { expiresIn: 60 }, caches })
  app.get('/unstated', value('unstated'))
  app.get('/open', value('open'))
  app.get('/built', async (request, reply) => ({ ...await value('unstated')(request, reply) }))
  const expected = { '/unstated': 'private, max-age=60', '/built': 'private, max-age=60', '/open': 'public' }
  for (const [url, header] of Object.entries(expected)) {
    t.same([await control(app, url, { cookie: 'a=1' }), await control(app, url, TOKEN)], [header, header], url)
  }
  t.equal(await control(app, '/unstated'), 'max-age=60')
})

t.test('a bad setting stops the boot', async (t) => {
  const bad = [
    { http: { privacy: 'pubic' } }, { http: { privacy: 'public\r\nx: y' } },
    { http: { expiresIn: Infinity } }, { http: { maxAge: 1 } },
    { response: 'yes' }, { response: { vary: ['*'] } }, { response: { vary: 'accept' } },
    { response: { tags: 'one' } }, { response: { querry: [] } }
  ]
  for (const options of bad) {
    await t.rejects(
      async () => { await Fastify().register(ascPlugin, options) },
      { code: /^ASC_ERR_\w+_OPTION$/ },
      JSON.stringify(options)
    )
  }
})
