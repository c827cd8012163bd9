// Range and the If-* headers get the same answer from a warm cache as from a cold one.
import t from 'tap'
import { redisLayer } from 'fastify-asc'
import { eventually, openApp } from '../support/helpers.mjs'
import { arrivals, cached, get, HIT, route, statusOf } from '../support/http.mjs'
import { startRedis } from '../support/redis.mjs'

const BODY = '0123456789'
const TAG = '"v1"'
const MODIFIED = new Date(1e12).toUTCString()
const EARLIER = new Date(1e11).toUTCString()
const REQUESTS = [
  [200, {}],
  [206, { range: 'bytes=0-1' }],
  [206, { range: 'bytes=2-5' }],
  [416, { range: 'bytes=50-60' }],
  [206, { range: 'bytes=0-1', 'if-range': TAG }],
  [200, { range: 'bytes=0-1', 'if-range': '"v0"' }],
  [304, { 'if-modified-since': MODIFIED }],
  [200, { 'if-modified-since': EARLIER }],
  [200, { 'if-modified-since': MODIFIED, 'if-none-match': '"v0"' }],
  [304, { 'if-none-match': TAG }],
  [304, { 'if-none-match': TAG, range: 'bytes=0-1' }],
  [200, { 'if-match': TAG }],
  [412, { 'if-match': '"v0"' }],
  [412, { 'if-match': '"v0"', 'if-none-match': TAG }],
  [200, { 'if-unmodified-since': MODIFIED }],
  [412, { 'if-unmodified-since': EARLIER }]
]

/** Sets the status and headers as a file server would, and returns the body. */
function evaluate (headers, reply) {
  const answer = (status, body = '') => reply.code(status) && body
  reply.type('text/plain').headers({ 'accept-ranges': 'bytes', 'last-modified': MODIFIED, etag: TAG })
  if ((headers['if-match'] ?? TAG) !== TAG || headers['if-unmodified-since'] === EARLIER) return answer(412)
  const tags = headers['if-none-match']
  if (tags === undefined ? headers['if-modified-since'] === MODIFIED : tags === TAG) return answer(304)
  if (headers.range === undefined || (headers['if-range'] ?? TAG) !== TAG) return BODY
  const [first, last] = headers.range.match(/\d+/g).map(Number)
  if (first >= BODY.length) return answer(416)
  reply.header('content-range', `bytes ${first}-${last}/${BODY.length}`)
  return answer(206, BODY.slice(first, last + 1))
}

function seen ({ statusCode, body, headers }) {
  return [statusCode, statusCode === 304 ? '' : body, headers['content-range'], headers.etag]
}

const byHandler = (request, reply) => evaluate(request.headers, reply)
const ROUTES = {
  'a handler': [cached(), byHandler],
  'a handler that reads the raw request': [cached(), (request, reply) => evaluate(request.raw.headers, reply)],
  'a shared route that copies the headers': [
    cached({ shared: true }),
    ({ headers }, reply) => evaluate({ ...headers }, reply)
  ],
  'a partitioned route': [cached({ partition: () => 'one' }), byHandler],
  'an onSend hook': [{ ...cached(), onSend: async (request, reply) => byHandler(request, reply) }, () => BODY]
}

for (const [name, [options, handler]] of Object.entries(ROUTES)) {
  t.test(`conditions that are answered by ${name}`, async (t) => {
    const app = await openApp(t, {})
    route(app, '/:name', options, handler)
    await get(app, '/warm')
    for (const [index, [status, headers]] of REQUESTS.entries()) {
      const cold = seen(await get(app, `/${index}`, headers))
      t.equal(cold[0], status, JSON.stringify(headers))
      t.same([seen(await get(app, '/warm', headers)), seen(await get(app, '/warm', headers))], [cold, cold])
      // Whichever request came first, a plain one gets the whole page, and from the cache.
      t.equal((await get(app, `/${index}`)).body, BODY)
      t.equal(statusOf(await get(app, `/${index}`)), HIT)
    }
    t.equal(statusOf(await get(app, '/warm')), HIT)
  })
}

t.test('a handler that ignores conditions stays cached for requests that have them', async (t) => {
  const app = await openApp(t, {})
  const page = route(app, '/', cached(), (_request, reply) => reply.header('last-modified', MODIFIED).send(BODY))
  for (const [, headers] of REQUESTS) t.equal((await get(app, '/', headers)).body, BODY)
  t.equal(page.runs, 1)
})

for (const order of [[{}, { range: 'bytes=0-1' }], [{ range: 'bytes=0-1' }, {}]]) {
  t.test(`a request that waits for one with ${JSON.stringify(order[0])} gets its own answer`, async (t) => {
    const app = await openApp(t, {})
    const arrived = arrivals(app)
    const hold = route(app, '/', cached(), byHandler).hold()
    const first = get(app, '/', order[0])
    await hold.entered
    const second = get(app, '/', order[1])
    await eventually(() => arrived.count === 2)
    hold.open()
    t.same([(await first).body, (await second).body], order.map(({ range }) => range ? '01' : BODY))
  })
}

t.test('a page that does not say what its handler read answers no request with a condition', async (t) => {
  const { url } = await startRedis(t)
  // Leaves a page as a release without `fit` stores it.
  const encode = ({ fit, ...page }) => JSON.stringify({ ...page, varied: '' })
  const codec = { encode, decode: JSON.parse }
  const open = async () => {
    const app = await openApp(t, { layers: [redisLayer({ url, timeout: 30_000, codec })] })
    route(app, '/', cached(), byHandler)
    return app
  }
  await get(await open(), '/')
  for (const [status, headers] of REQUESTS.filter(([status]) => status !== 200)) {
    const app = await open()
    t.equal(statusOf(await get(app, '/')), 'asc; hit; detail=redis')
    t.equal((await get(app, '/', headers)).statusCode, status, JSON.stringify(headers))
  }
})

t.test('a part of a body is not given a tag of its own', async (t) => {
  const app = await openApp(t, {})
  route(app, '/', cached(), (_request, reply) => reply.code(206).header('content-range', 'bytes 0-1/10').send('01'))
  t.equal((await get(app, '/', { range: 'bytes=0-1' })).headers.etag, undefined)
})

t.test('the tag of the whole body stays when a hook answers 206 or 304', async (t) => {
  const app = await openApp(t, {})
  const onSend = async ({ headers }, reply, payload) => {
    if (headers.range !== undefined) return reply.code(206) && payload.slice(0, 2)
    return headers['if-modified-since'] === undefined ? payload : reply.code(304) && null
  }
  app.get('/value', { onSend }, (_request, reply) => reply.cachedGet('key', () => BODY))
  app.get('/page', { onSend, ...cached() }, () => BODY)
  for (const url of ['/value', '/page']) {
    const { etag } = (await get(app, url)).headers
    t.same(seen(await get(app, url, { range: 'bytes=0-1' })), [206, '01', undefined, etag])
    t.same(seen(await get(app, url, { 'if-modified-since': MODIFIED })), [304, '', undefined, etag])
  }
})
