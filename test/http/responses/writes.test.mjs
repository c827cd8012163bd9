// A write clears its URL however it ends, and costs nothing where no cached route could be.
import { subscribe, unsubscribe } from 'node:diagnostics_channel'
import { once } from 'node:events'
import t from 'tap'
import { fastifyHas } from '../../support/fastify-features.mjs'
import { gate, openApp, settle } from '../../support/helpers.mjs'
import { cached, get, listen, route, send } from '../../support/http.mjs'
import { noticesInto } from './support.mjs'

/** `handler` gets a function that writes once the test lets it, and the reply. */
async function open (t, handler, options = {}) {
  const app = await openApp(t, {})
  const [entered, go, written] = [gate(), gate(), gate()]
  let row = 'old'
  const write = async (reply) => {
    entered.open({ closed: once(reply.raw, 'close') })
    await go
    row = 'new'
    written.open()
  }
  route(app, '/', cached(), () => row)
  app.put('/', options, (_, reply) => handler(() => write(reply), reply))
  const url = await listen(app)
  const body = async () => (await send(url)).body
  /** Caches the old row, lets the write go on, and tells what a reader gets afterwards. */
  async function finish () {
    await settle()
    t.equal(await body(), 'old')
    go.open()
    await written
    await settle()
    return await body()
  }
  return { call: send(url, { method: 'PUT' }), entered, finish }
}

const HANDLERS = {
  'returns a body': async (write) => await write() ?? 'done',
  'returns nothing': async (write, reply) => { reply.code(await write() ?? 204) },
  'calls back': (write, reply) => { write().then(() => reply.send('done')) },
  'returns its reply': async (write, reply) => await write() ?? reply.send('done'),
  throws: async (write) => { throw new Error(await write()) }
}

for (const [name, handler] of Object.entries(HANDLERS)) {
  t.test(`a handler that ${name}, after its client has left`, async (t) => {
    const { call, entered, finish } = await open(t, handler)
    const { closed } = await entered
    call.leave()
    await closed
    t.equal(await finish(), 'new')
  })

  if (!fastifyHas('handlerTimeout')) continue
  t.test(`a handler that ${name}, after its route has timed out`, async (t) => {
    const { call, finish } = await open(t, handler, { handlerTimeout: 20 })
    t.equal((await call).statusCode, 503)
    t.equal(await finish(), 'new')
  })
}

const ENDINGS = {
  'throws after writing': [HANDLERS.throws],
  'cannot be serialised': [async (write) => await write() ?? { count: 1n }],
  'fails in an onSend hook': [HANDLERS['returns a body'], { onSend: async () => { throw new Error('hook') } }],
  'is turned into a 400 by a hook': [HANDLERS['returns a body'], { onSend: async (_, reply) => { reply.code(400) } }],
  'is hijacked': [(write, reply) => { write(reply.hijack()).then(() => reply.raw.end()) }],
  'answers first': [async (write, reply) => { await write(reply.code(202).send()) }],
  'answers first, and waits for that': [async (write, reply) => { await write(await reply.code(202).send()) }]
}

for (const [name, shape] of Object.entries(ENDINGS)) {
  t.test(`a write that ${name}`, async (t) => {
    const { call, entered, finish } = await open(t, ...shape)
    await entered
    t.equal(await finish(), 'new')
    await call
  })
}

/** How many invalidations a request causes. */
async function clearsOf (app, method, url) {
  let count = 0
  const hear = () => { count++ }
  subscribe('fastify-asc:invalidate', hear)
  await app.inject({ method, url })
  await settle()
  unsubscribe('fastify-asc:invalidate', hear)
  return count
}

t.test('an ordinary write clears once, and a refused one does not', async (t) => {
  const app = await openApp(t, {})
  const refusal = Object.assign(new Error('no'), { statusCode: 403 })
  const CLEARS = [
    [1, async () => 'done'],
    [1, async (_, reply) => reply.send('done')],
    [1, async (_, reply) => { reply.send('done') }],
    [1, (_, reply) => { reply.send('done') }],
    [0, async () => { throw refusal }],
    [0, async (_, reply) => reply.callNotFound()],
    [0, () => 'done', { preHandler: async () => { throw new Error('down') } }],
    [0, () => 'done', { config: { asc: { clearsUrl: false } } }]
  ]
  route(app, '/:id', cached())
  CLEARS.forEach(([, handler, options = {}], index) => app.post(`/${index}`, options, handler))
  for (const [index, [count]] of CLEARS.entries()) t.equal(await clearsOf(app, 'POST', `/${index}`), count, `${index}`)
})

t.test('a write clears only if its path matches a cached route', async (t) => {
  const app = await openApp(t, {})
  const PATTERNS = ['/', '/users/:id', '/n/:id(^\\d+$)', '/files/*', '/posts/:id?', '/a::b', '/café', '/r/:a-:b/x']
  for (const pattern of PATTERNS) route(app, pattern, cached())
  app.post('/*', () => 'done')
  const matching = [
    '/', '/users/1?a=1', '/users/a%2Fb', '/n/1', '/files/a/b', '/posts', '/posts/1', '/a:b', '/caf%C3%A9'
  ]
  for (const url of [...matching, '/r/1-2/x']) t.equal(await clearsOf(app, 'POST', url), 1, url)
  for (const url of ['/events/1', '/users', '/users/1/likes', '/n/a', '/filesystem', '/a', '/r/1-2']) {
    t.equal(await clearsOf(app, 'POST', url), 0, url)
  }
})

t.test('under rewriteUrl too, and where the cached route has a constraint', async (t) => {
  const app = await openApp(t, {}, { rewriteUrl: ({ url }) => url.replace('/api', '') })
  route(app, '/users', { ...cached(), constraints: { host: 'shop' } })
  app.post('/*', () => 'done')
  t.same([await clearsOf(app, 'POST', '/api/users'), await clearsOf(app, 'POST', '/api/events')], [1, 0])
})

t.test('response on a route that can never be cached gets one warning, unless it is inherited', async (t) => {
  const notices = []
  const app = await openApp(t, { response: true }, noticesInto(notices))
  const HINDRANCES = [{ ttl: 0 }, { layers: [] }, { http: { privacy: 'no-store' } }, { http: { privacy: 'private' } }]
  HINDRANCES.forEach((settings, index) => route(app, `/${index}`, cached(true, settings)))
  route(app, '/mine', cached({ partition: () => 'a' }, { http: { privacy: 'private' } }))
  app.post('/stated', cached(), () => 'done').post('/inherited', () => 'done')
  for (const index of HINDRANCES.keys()) await get(app, `/${index}`)
  const routes = notices.map(({ level, msg }) => `${level} ${/route (.*?): "response" has no effect/.exec(msg)?.[1]}`)
  t.same(routes, ['40 GET /0', '40 GET /1', '40 GET /2', '40 GET /3', '40 POST /stated'])
})

t.test('clearsUrl belongs on a route, and is true or false', async (t) => {
  await t.rejects(openApp(t, { clearsUrl: false }), { code: 'ASC_ERR_UNKNOWN_OPTION' })
  const app = await openApp(t, {})
  app.post('/', { config: { asc: { clearsUrl: 'never' } } }, () => 'done')
  await t.rejects(app.ready(), { code: 'ASC_ERR_INVALID_OPTION' })
})
