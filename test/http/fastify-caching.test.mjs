import bearerAuth from '@fastify/bearer-auth'
import fastifyCaching from '@fastify/caching'
import fastifyEtag from '@fastify/etag'
import t from 'tap'
import { ascPlugin, redisLayer } from 'fastify-asc'
import { fakeClock, openApp } from '../support/helpers.mjs'
import { cached, get, head, HIT, logInto, route, statusOf } from '../support/http.mjs'
import { startRedis } from '../support/redis.mjs'

const V1 = { 'if-none-match': '"v1"' }
const code = async (answer) => (await answer).statusCode
const tagged = (lifetime) => (_request, reply) => { reply.etag('"v1"', lifetime).send('body') }

t.test('reply.etag answers 304 in place of the handler, for its lifetime', async (t) => {
  const clock = fakeClock(t)
  const app = await openApp(t, {})
  const short = route(app, '/short', {}, tagged(5000))
  app.get('/default', tagged())
  app.get('/never', tagged(0))
  const codes = () => Promise.all(['/short', '/default', '/never'].map((url) => code(get(app, url, V1))))
  t.same(await codes(), [200, 200, 200])
  await clock.advance(4999)
  t.same([await codes(), short.runs], [[304, 304, 200], 1])
  await clock.advance(3_595_000)
  t.same(await codes(), [200, 304, 200])
  await clock.advance(1)
  t.same(await codes(), [304, 200, 200])
})

t.test('reply.etag makes a tag if it is given none, and one set as a header is not remembered', async (t) => {
  const app = await openApp(t, {})
  app.get('/made', async (_, reply) => reply.etag().send('body'))
  app.get('/header', (_, reply) => reply.header('etag', '"v1"').send('body'))
  const { etag } = (await get(app, '/made')).headers
  await get(app, '/header')
  t.same(
    [await code(get(app, '/made', { 'if-none-match': `"x", ${etag}` })), await code(get(app, '/header', V1))],
    [304, 200]
  )
})

t.test('a remembered tag holds only for its URL, on GET or HEAD, after authentication', async (t) => {
  const app = await openApp(t, {})
  await app.register(bearerAuth, { keys: ['key'] })
  app.route({ method: ['GET', 'PUT'], url: '/:id', handler: tagged() })
  const headers = { ...V1, authorization: 'Bearer key' }
  await get(app, '/a', headers)
  t.same([await code(get(app, '/a', headers)), await code(head(app, '/a', headers))], [304, 304])
  t.equal(await code(get(app, '/a', V1)), 401)
  t.equal(await code(app.inject({ method: 'PUT', url: '/a', headers })), 200)
  t.equal(await code(get(app, '/b', headers)), 200)
  t.equal(await code(get(app, '/a?x', headers)), 200)
  t.equal(await code(get(app, '/a', { ...headers, host: 'other' })), 200)
})

t.test('the tag of an error, of another variant, or of a URL too long for a key gives no 304', async (t) => {
  const app = await openApp(t, { maxKeyLength: 100 })
  app.get('/error', (request, reply) => tagged()(request, reply.code(404)))
  app.get('/varied', (request, reply) => tagged()(request, reply.header('vary', 'Accept-Language')))
  for (const [url, expected] of [['/error', 404], [`/varied?${'x'.repeat(100)}`, 200]]) {
    t.same([await code(get(app, url)), await code(get(app, url, V1))], [expected, expected])
  }
  const ask = (language) => code(get(app, '/varied', { ...V1, 'accept-language': language }))
  t.same([await ask('en'), await ask('en'), await ask('fr')], [200, 304, 200])
})

t.test('the 304 repeats ETag, Cache-Control, Expires and Vary, and has no length', async (t) => {
  const app = await openApp(t, { http: { privacy: 'private', expiresIn: 60 } })
  await app.register(fastifyEtag)
  app.get('/', (request, reply) => tagged()(request, reply.expires(new Date(1000)).header('vary', 'Accept')))
  await get(app, '/')
  for (const ask of [get, head]) {
    const { statusCode, headers: { date, connection, ...headers } } = await ask(app, '/', V1)
    t.same(
      [statusCode, headers],
      [304, {
        etag: '"v1"',
        'cache-control': 'private, max-age=60',
        expires: 'Thu, 01 Jan 1970 00:00:01 GMT',
        vary: 'Accept'
      }]
    )
  }
})

t.test('an async handler need not return the reply that it has tagged and sent', async (t) => {
  const messages = []
  const app = await openApp(t, {}, logInto(messages))
  app.get('/', async (request, reply) => { tagged()(request, reply) })
  t.same([(await get(app, '/')).body, await code(get(app, '/', V1)), messages], ['body', 304, []])
})

t.test('the tag of a cached response goes when the response is cleared', async (t) => {
  const app = await openApp(t, {})
  route(app, '/', cached(), (_request, reply, run) => reply.etag(`"v${run}"`).send('body'))
  await get(app, '/')
  t.equal(await code(get(app, '/', V1)), 304)
  await app.asc.responses.clearUrl('/')
  t.equal(await code(get(app, '/', V1)), 200)
})

t.test('the privacy settings give the headers that @fastify/caching gives', async (t) => {
  const { NOCACHE, PUBLIC, PRIVATE } = fastifyCaching.privacy
  const headersOf = (app) => {
    app.get('/:code', (request, reply) => reply.code(request.params.code).expires('soon').send())
    app.get('/own', (_, reply) => reply.header('cache-control', 'max-age=1').send())
    return Promise.all(['/200', '/302', '/500', '/own'].map(async (url) => {
      const { headers } = await get(app, url)
      return [headers['cache-control'], headers.expires]
    }))
  }
  for (const privacy of [NOCACHE, PUBLIC, PRIVATE]) {
    for (const times of [{}, { expiresIn: 300 }, { expiresIn: 300, serverExpiresIn: 600 }]) {
      const theirs = await openApp(t)
      await theirs.register(fastifyCaching, { privacy, ...times })
      t.same(await headersOf(await openApp(t, { http: { privacy, ...times } })), await headersOf(theirs))
    }
  }
})

t.test('tags and fastify.cache are shared through Redis, whose loss is no 500', async (t) => {
  const redis = await startRedis(t)
  const openInstance = () => openApp(t, { layers: [redisLayer({ url: redis.url, timeout: 10_000 })] })
  const [one, two] = [await openInstance(), await openInstance()]
  for (const app of [one, two]) app.get('/', tagged())
  await get(one, '/')
  t.equal(await code(get(two, '/', V1)), 304)
  await new Promise((resolve, reject) => {
    return one.cache.set('key', { a: 1 }, 60_000, (error) => error ? reject(error) : resolve())
  })
  t.same((await new Promise((resolve) => two.cache.get('key', (_, found) => resolve(found)))).item, { a: 1 })
  await redis.stop()
  t.equal(await code(get(two, '/', V1)), 200)
})

t.test('where the app has registered @fastify/caching, that one stays in charge', async (t) => {
  const app = await openApp(t)
  await app.register(fastifyCaching, { privacy: 'public', expiresIn: 300 })
  const { cache } = app
  await app.register(ascPlugin, {
    caches: { open: { get: () => ({}) }, own: { get: () => ({}), partition: () => 'a' } }
  })
  app.get('/tagged', tagged())
  app.get('/page', cached(), () => ({}))
  app.get('/value/:name', (request, reply) => reply.cachedGet(request.params.name, 1))
  app.get('/route', { config: { asc: { http: { privacy: 'no-cache' } } } }, (_, reply) => reply.cachedGet('open', 1))
  t.equal(app.cache, cache)
  t.same([await code(get(app, '/tagged')), await code(get(app, '/tagged', V1))], [200, 304])
  for (const url of ['/value/open', '/page']) {
    const full = await get(app, url)
    const short = await get(app, url, { 'if-none-match': full.headers.etag })
    t.same(
      [full.headers['cache-control'], short.headers['cache-control'], short.statusCode, statusOf(short)],
      ['public, max-age=300', 'public, max-age=300', 304, HIT]
    )
  }
  const control = async (url, headers) => (await get(app, url, headers)).headers['cache-control']
  t.same(
    [await control('/value/own'), await control('/value/open', { authorization: 'Bearer a' }), await control('/route')],
    ['private', 'private', 'no-cache']
  )
})
