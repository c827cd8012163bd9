import t from 'tap'
import { fakeClock, openApp, settle } from '../../support/helpers.mjs'
import { cached, get, HIT, listen, logInto, MISS, route, send, statusOf, STORED } from '../../support/http.mjs'

const runOf = async (answer) => (await answer).json().run

const FAILURES = {
  'answers 503': (reply) => {
    return reply.code(503).headers({ 'retry-after': '5', 'x-own': 'changed' }).send('a longer body than the stored one')
  },
  'sends a 500 and returns nothing': async (reply) => { reply.code(500).send('down') },
  throws: () => { throw new Error('down') }
}

for (const [name, failure] of Object.entries(FAILURES)) {
  t.test(`staleIfError stands in for a handler that ${name}, within its window`, async (t) => {
    const clock = fakeClock(t)
    const app = await openApp(t, { ttl: '1s', staleIfError: '1m' })
    const onRequest = async ({ id }, reply) => { reply.header('x-own', id) }
    const page = route(app, '/', { ...cached(), onRequest }, (_, reply, run) => run === 1 ? { run } : failure(reply))
    const { etag } = (await get(app, '/')).headers
    await clock.advance(5000)
    const [stale, waiting] = await Promise.all([get(app, '/'), get(app, '/')])
    for (const { statusCode, body, headers } of [stale, waiting]) {
      t.same([statusCode, body, headers.age, headers.etag], [200, '{"run":1}', '5', etag])
      t.equal(headers['cache-status'], 'asc; fwd=stale; ttl=-4; detail=memory')
      t.match(headers, { 'content-type': 'application/json', 'content-length': '9' })
      t.match(headers, { 'retry-after': undefined, 'x-own': /^req-/ })
    }
    t.equal(page.runs, 2)
    t.equal((await get(app, '/', { 'if-none-match': etag })).statusCode, 304)
    await clock.advance(56_000)
    t.ok((await get(app, '/')).statusCode >= 500)
  })
}

t.test('neither a cleared response nor another variant stands in', async (t) => {
  const clock = fakeClock(t)
  const app = await openApp(t, { ttl: '1s', staleIfError: '1m' })
  route(app, '/', cached(), (_, reply, run) => reply.code(run === 1 ? 200 : 500).header('vary', 'x-kind').send({ run }))
  await get(app, '/')
  await clock.advance(5000)
  t.same([await runOf(get(app, '/', { 'x-kind': 'b' })), await runOf(get(app, '/'))], [2, 1])
  await app.asc.responses.clearUrl('/')
  t.equal(await runOf(get(app, '/')), 4)
})

t.test('staleWhileRevalidate answers at once, and repeats the request once through its hooks', async (t) => {
  const clock = fakeClock(t)
  const rewriteUrl = ({ url }) => url.replace('/v1', '')
  const app = await openApp(t, { ttl: '1s', staleWhileRevalidate: '1m' }, { rewriteUrl })
  const seen = []
  const preHandler = async (request) => { request.user = request.headers.authorization }
  const options = { ...cached(true, { partition: ({ user }) => user }), preHandler }
  const page = route(app, '/page', options, ({ user, host, ip, query, headers }, _reply, run) => {
    seen.push([user, host, ip, query.a, headers['if-none-match']])
    return { run }
  })
  const ask = (headers) => app.inject({
    url: '/v1/page?a=1', remoteAddress: '127.0.0.9', headers: { authorization: 'ada', host: 'shop', ...headers }
  })
  await ask()
  await clock.advance(2000)
  const hold = page.hold()
  const stale = await ask({ 'if-none-match': '"other"' })
  await hold.entered
  t.equal(stale.headers['cache-status'], 'asc; hit; ttl=-1; detail=memory')
  t.same([stale.json().run, await runOf(ask())], [1, 1])
  hold.open()
  await settle()
  const fresh = await ask()
  t.same([fresh.json().run, statusOf(fresh), page.runs], [2, HIT, 2])
  t.same(seen, Array(2).fill(['ada', 'shop', '127.0.0.9', '1', undefined]))
})

t.test('refreshAhead renews a response before it expires', async (t) => {
  const clock = fakeClock(t)
  const app = await openApp(t, { ttl: '10s', refreshAhead: 0.5 })
  route(app, '/', cached())
  await get(app, '/')
  for (const run of [1, 2, 3]) {
    await clock.advance(6000)
    const answer = await get(app, '/')
    t.same([answer.json().run, statusOf(answer)], [run, HIT])
    await settle()
  }
})

t.test('softTimeout serves the old response only if the handler is slow', async (t) => {
  const clock = fakeClock(t)
  const app = await openApp(t, { ttl: '1s', staleIfError: '1m', softTimeout: 100 })
  const page = route(app, '/', cached())
  await get(app, '/')
  await clock.advance(2000)
  t.equal(await runOf(get(app, '/')), 2)
  await clock.advance(2000)
  const hold = page.hold()
  const slow = runOf(get(app, '/'))
  await hold.entered
  await clock.advance(100)
  t.equal(await slow, 2)
  hold.open()
  await settle()
  t.same([await runOf(get(app, '/')), page.runs], [3, 3])
})

t.test('a refresh that a hook refuses is reported, and the old response serves out its window', async (t) => {
  const clock = fakeClock(t)
  const messages = []
  const app = await openApp(t, { ttl: '1s', staleWhileRevalidate: '10s' }, logInto(messages))
  const used = new Set()
  const onRequest = async ({ headers: { nonce } }, reply) => {
    if (used.has(nonce)) return reply.code(401).send()
    used.add(nonce)
  }
  route(app, '/', { ...cached(), onRequest })
  await get(app, '/', { nonce: 1 })
  await clock.advance(2000)
  t.equal(await runOf(get(app, '/', { nonce: 2 })), 1)
  await clock.advance(9000)
  t.match(messages.join(), 'a load failed')
  t.equal(statusOf(await get(app, '/', { nonce: 3 })), STORED)
})

t.test('a refresh whose response may not be stored removes the old one', async (t) => {
  const clock = fakeClock(t)
  const app = await openApp(t, { ttl: '1s', staleWhileRevalidate: '1m' })
  route(app, '/', cached(), (_, reply, run) => reply.code(run === 1 ? 200 : 403).send({ run }))
  await get(app, '/')
  await clock.advance(2000)
  await get(app, '/')
  await settle()
  const answer = await get(app, '/')
  t.same([answer.statusCode, statusOf(answer)], [403, MISS])
})

t.test('a client cannot pass for a refresh', async (t) => {
  const clock = fakeClock(t)
  const app = await openApp(t, { ttl: '1s', staleWhileRevalidate: '1m' })
  const page = route(app, '/', cached())
  await get(app, '/')
  await clock.advance(2000)
  const hold = page.hold()
  await get(app, '/')
  const request = await hold.entered
  for (const token of ['guess', request.headers['x-asc-refresh']]) {
    t.equal(await runOf(get(app, '/', { 'x-asc-refresh': token })), 1)
  }
  hold.open()
})

t.test('a refresh never reaches another route by dot segments', async (t) => {
  const app = await openApp(t, { ttl: 1, staleWhileRevalidate: '1m' })
  const admin = route(app, '/admin', {})
  route(app, '/files/*', cached())
  const url = await listen(app)
  while (app.asc.responses.stats().staleHits === 0) {
    t.equal((await send(url, { path: '/files/../admin' })).body, '{"run":1}')
  }
  await settle()
  t.equal(admin.runs, 0)
})
