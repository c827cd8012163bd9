import t from 'tap'
import { ascPlugin } from 'fastify-asc'
import { fakeClock, gate, openApp } from '../../support/helpers.mjs'
import { cached, get, head, HIT, logInto, MISS, route, statusOf, STORED } from '../../support/http.mjs'

t.test('a hit has the status, headers and bytes, with Age, and does not run the handler', async (t) => {
  const clock = fakeClock(t)
  const app = await openApp(t, { ttl: '30s' })
  const page = route(app, '/', cached(), (_, reply) => {
    reply.headers({ link: ['<a>', '<b>'], 'x-count': 3, 'content-location': new URL('https://a.example') })
    return reply.code(203).type('image/png').send(Buffer.from([255, 0]))
  })
  const miss = await get(app, '/')
  await clock.advance(2500)
  const hit = await get(app, '/')
  const seen = ({ statusCode, rawPayload, headers: { date, age, 'cache-status': status, ...headers } }) => {
    return [statusCode, rawPayload, JSON.parse(JSON.stringify(headers))]
  }
  t.same(seen(hit), seen(miss))
  t.same([miss.headers['cache-status'], hit.headers['cache-status']], [STORED, 'asc; hit; ttl=27; detail=memory'])
  t.same([miss.headers.age, hit.headers.age, page.runs], [undefined, '2', 1])
  await clock.advance(27_500)
  t.same([statusOf(await get(app, '/')), page.runs], [STORED, 2])
})

t.test('HEAD is answered from what GET stored, and stores nothing itself', async (t) => {
  const app = await openApp(t, {})
  const page = route(app, '/', cached(), ({ method }) => method === 'HEAD' ? '' : 'body')
  t.equal(statusOf(await head(app, '/')), MISS)
  const { body, headers: { etag } } = await get(app, '/')
  const hit = await head(app, '/')
  t.same([body, hit.body, hit.headers['content-length'], hit.headers.etag], ['body', '', '4', etag])
  t.same([statusOf(hit), page.runs], [HIT, 2])
})

t.test('a context caches all its routes, and false opts one out', async (t) => {
  const app = await openApp(t, {})
  route(app, '/outside', {})
  await app.register(async (child) => {
    await child.register(ascPlugin, { response: true })
    route(child, '/inside', {})
    route(child, '/out', cached(false))
    route(child, '/short', { config: { asc: false } })
  })
  for (const [url, run] of [['/outside', 2], ['/inside', 1], ['/out', 2], ['/short', 2]]) {
    await get(app, url)
    t.same((await get(app, url)).json(), { run }, url)
  }
})

t.test('headers that hooks set are this request\'s own, and those that the handler removes stay removed', async (t) => {
  const app = await openApp(t, {})
  app.addHook('onRequest', async ({ id }, reply) => {
    reply.headers({ 'x-early': id, 'x-removed': id, 'set-cookie': `id=${id}` }).raw.setHeader('x-raw', id)
  })
  app.addHook('onSend', async ({ id }, reply) => { reply.header('x-late', id) })
  route(app, '/', cached(), (_, reply) => reply.removeHeader('x-removed').send('body'))
  await get(app, '/')
  const hit = await get(app, '/')
  t.equal(statusOf(hit), HIT)
  const values = ['x-early', 'x-raw', 'x-late', 'set-cookie', 'x-removed'].map((name) => hit.headers[name])
  t.same(values, ['req-2', 'req-2', 'req-2', 'id=req-2', undefined])
})

t.test('the Cache-Status of an upstream cache stays ahead of this one\'s, which can be turned off', async (t) => {
  const app = await openApp(t, {})
  route(app, '/', cached(), (_, reply) => reply.header('cache-status', 'cdn; hit').send('body'))
  route(app, '/quiet', cached(true, { cacheStatus: false }))
  const statuses = async (url) => [statusOf(await get(app, url)), statusOf(await get(app, url))]
  t.same(await statuses('/'), [`cdn; hit, ${STORED}`, `cdn; hit, ${HIT}`])
  t.same(await statuses('/quiet'), [undefined, undefined])
})

const HANDLERS = {
  'returns at once': () => ({ a: 1 }),
  'sends from a callback': (_, reply) => { setImmediate(() => reply.send({ a: 1 })) },
  'returns the reply and sends later': async (_, reply) => { setImmediate(() => reply.send({ a: 1 })); return reply },
  'returns the sent reply': async (_, reply) => reply.send({ a: 1 }),
  'is async, sends and returns nothing': async (_, reply) => { reply.send({ a: 1 }) },
  'is async and returns nothing': async () => {},
  'returns null': async () => null,
  'returns a number': () => 0,
  'returns an empty string': async () => '',
  'returns text as JSON': async (_, reply) => reply.type('application/json').send('{"é":1}'),
  'answers 204': (_, reply) => { reply.code(204).send() },
  'redirects for good': (_, reply) => reply.redirect('/new', 301),
  'throws a 404': () => { throw Object.assign(new Error('none'), { statusCode: 404 }) },
  'rejects with a 410': async () => { throw Object.assign(new Error('gone'), { statusCode: 410 }) }
}

for (const hooks of ['no', 'error handler and onSend']) {
  for (const [name, handler] of Object.entries(HANDLERS)) {
    t.test(`a handler that ${name} answers as without the cache (${hooks} hooks)`, async (t) => {
      const messages = []
      const app = await openApp(t, {}, logInto(messages))
      if (hooks !== 'no') {
        app.setErrorHandler(async ({ statusCode, message }, _request, reply) => {
          return reply.code(statusCode).send({ problem: message })
        })
        app.addHook('onSend', (_request, _reply, payload, done) => done(null, payload))
      }
      app.get('/plain', handler)
      const page = route(app, '/cached', cached(), handler)
      const seen = ({ statusCode, body, headers }) => {
        return [statusCode, body, headers['content-type'], headers['content-length'], headers.location]
      }
      const expected = seen(await get(app, '/plain'))
      t.same([seen(await get(app, '/cached')), seen(await get(app, '/cached'))], [expected, expected])
      t.same(seen(await head(app, '/cached')), seen(await head(app, '/plain')))
      t.same([page.runs, messages], [1, []])
    })
  }
}

t.test('a handler that awaits its reply goes on only when that is out', async (t) => {
  const app = await openApp(t, {})
  const ended = gate()
  route(app, '/', cached(), async (_, reply) => {
    await reply.send('body')
    ended.open(reply.raw.writableEnded)
  })
  t.same([(await get(app, '/')).body, await ended], ['body', true])
})

t.test('a handler that throws after sending has still answered', async (t) => {
  const app = await openApp(t, {})
  route(app, '/', cached(), async (_, reply) => {
    reply.send('body')
    throw new Error('too late')
  })
  t.same([(await get(app, '/')).body, (await get(app, '/')).body], ['body', 'body'])
})

t.test('callNotFound gets the not-found handler\'s answer, which is not stored', async (t) => {
  const app = await openApp(t, { response: true })
  app.setNotFoundHandler((_, reply) => reply.code(404).send('nothing here'))
  const page = route(app, '/', {}, (_, reply) => reply.callNotFound())
  for (const url of ['/nowhere', '/', '/']) {
    const answer = await get(app, url)
    t.same([answer.statusCode, answer.body, statusOf(answer)], [404, 'nothing here', url === '/' ? MISS : undefined])
  }
  t.equal(page.runs, 2)
})

t.test('a response past maxValueBytes is sent and not stored', async (t) => {
  const app = await openApp(t, { maxValueBytes: 2000 })
  const page = route(app, '/', cached(), () => 'x'.repeat(3000))
  t.same([(await get(app, '/')).body.length, statusOf(await get(app, '/')), page.runs], [3000, MISS, 2])
})
