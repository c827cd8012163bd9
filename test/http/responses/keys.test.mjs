import cors from '@fastify/cors'
import t from 'tap'
import { openApp } from '../../support/helpers.mjs'
import { BYPASS, cached, get, route, statusOf } from '../../support/http.mjs'

/** Which run of the handler answered each request: a URL, or headers for "/". */
async function runs (app, ...requests) {
  const seen = []
  for (const request of requests) {
    const answer = await (typeof request === 'string' ? get(app, request) : get(app, '/', request))
    seen.push(answer.json().run)
  }
  return seen
}

const EN = { 'accept-language': 'en' }
const FR = { 'accept-language': 'fr' }

t.test('host, path and query count, and the order of parameters does not', async (t) => {
  const app = await openApp(t, {})
  route(app, '/*', cached())
  t.same(await runs(app, { host: 'a' }, { host: 'b' }, { host: 'A' }), [1, 2, 1])
  const urls = ['/x', '/y', '/x?a=1&b=2', '/x?b=2&a=1', '/x?a=2&b=1', '/x?a=1%26b=2', '/x']
  t.same(await runs(app, ...urls), [3, 4, 5, 5, 6, 7, 3])
  t.same(await runs(app, '/x?a=1&a=2', '/x?a=2&a=1'), [8, 9], 'the order of one parameter\'s values counts')
})

t.test('a host cannot pass for the start of a path', async (t) => {
  const app = await openApp(t, {})
  route(app, '/*', cached())
  await get(app, '/b', { host: 'h/a' })
  t.equal((await get(app, '/a/b', { host: 'h' })).json().run, 2)
})

t.test('query lists the parameters that count, however they are spelt', async (t) => {
  const app = await openApp(t, {})
  route(app, '/', cached({ query: ['page', 'filter[a]'] }))
  const plain = ['/', '/?utm=1', '/?page=1', '/?%zz=1&page=1', '/?pages=1', '/?filter[b]=1']
  t.same(await runs(app, ...plain), [1, 1, 2, 2, 1, 1])
  const spelt = ['/?%70age=2', '/?page[a]=2', '/?page.a=2', '/?[page]=2', '/?filter[a]=1', '/?filter[a][b]=1']
  t.same(await runs(app, ...spelt), [3, 4, 5, 6, 7, 8])
})

t.test('ignoreQuery lists the parameters that do not count', async (t) => {
  const app = await openApp(t, {})
  route(app, '/', cached({ ignoreQuery: ['utm_*', 'ref', '*.id', 'a*b*a'] }))
  const ignored = ['/', '/?utm_source=a&utm_=b', '/?%75tm_x', '/?ref=1&ref[a]=2', '/?x.id=1', '/?aba']
  t.same(await runs(app, ...ignored), ignored.map(() => 1))
  t.same(await runs(app, '/?utm=1', '/?refs=1', '/?xid=1', '/?ab', '/?utm=1&utm_a=2'), [2, 3, 4, 5, 2])
  await app.asc.responses.clearUrl('/?utm_b=1&utm=1')
  t.same(await runs(app, '/', '/?utm=1'), [1, 6])
})

t.test('vary names the headers that count, and is sent on', async (t) => {
  const app = await openApp(t, {})
  const options = cached({ vary: ['Accept-Language', 'constructor'] })
  route(app, '/', options, (_, reply, run) => reply.header('vary', 'X-Own').send({ run }))
  t.same(await runs(app, EN, FR, {}, { 'accept-language': '' }, EN, FR), [1, 2, 3, 4, 1, 2])
  for (const headers of [EN, { 'accept-language': 'de' }, { cookie: 'a' }]) {
    t.equal((await get(app, '/', headers)).headers.vary, 'X-Own, accept-language, constructor')
  }
})

const setVary = async (_request, reply) => { reply.header('vary', 'Accept-Language') }
const SETTERS = {
  'the handler': [{}, (request, reply, run) => setVary(request, reply).then(() => ({ run }))],
  'an onRequest hook': [{ onRequest: setVary }],
  'an onRequest hook, and the handler overwrites,': [
    { onRequest: setVary }, (_, reply, run) => reply.header('vary', 'Accept').send({ run })
  ],
  'an onSend hook': [{ onSend: setVary }]
}

for (const [name, [hooks, handler]] of Object.entries(SETTERS)) {
  t.test(`a Vary that ${name} sets is respected`, async (t) => {
    const app = await openApp(t, {})
    route(app, '/', { ...cached(), ...hooks }, handler)
    t.same(await runs(app, EN, FR, {}, EN, FR, {}), [1, 2, 3, 1, 2, 3])
    t.match((await get(app, '/', FR)).headers.vary, 'Accept-Language')
    await app.asc.responses.clearUrl('/')
    t.same(await runs(app, FR, EN), [4, 5])
  })
}

t.test('a handler\'s Vary: Origin counts although CORS has set the same', async (t) => {
  const app = await openApp(t, {})
  await app.register(cors, { origin: true })
  route(app, '/', cached(), (_, reply, run) => reply.header('Vary', 'Origin').send({ run }))
  t.same(await runs(app, ...['a', 'b', 'a'].map((name) => ({ origin: `https://${name}.example` }))), [1, 2, 1])
})

t.test('routes that differ by a constraint have their own responses', async (t) => {
  const app = await openApp(t, { response: true })
  for (const version of ['1.0.0', '2.0.0', undefined]) {
    route(app, '/', version ? { constraints: { version } } : {}, (_, _reply, run) => ({ run: `${version} ${run}` }))
  }
  const requests = [{ 'accept-version': '1.x' }, { 'accept-version': '2.x' }, {}]
  const expected = ['1.0.0 1', '2.0.0 1', 'undefined 1']
  t.same(await runs(app, ...requests, ...requests), [...expected, ...expected])
})

t.test('URLs that rewriteUrl makes the same stay apart', async (t) => {
  const app = await openApp(t, {}, { rewriteUrl: ({ url }) => url.replace(/^\/(en|fr)/, '') })
  route(app, '/page', cached())
  t.same(await runs(app, '/en/page', '/fr/page', '/page', '/en/page'), [1, 2, 3, 1])
})

t.test('a URL past maxKeyLength bypasses the cache, and a variant past it is not stored', async (t) => {
  const app = await openApp(t, { maxKeyLength: 100 })
  route(app, '/', cached(), (_, reply, run) => reply.header('vary', 'x-long').send({ run }))
  t.equal(statusOf(await get(app, `/?${'x'.repeat(100)}`)), BYPASS)
  const long = { 'x-long': 'x'.repeat(100) }
  t.same(await runs(app, {}, long, long, {}), [2, 3, 4, 2])
})
