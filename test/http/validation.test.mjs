import { once } from 'node:events'
import { connect } from 'node:http2'
import { Readable } from 'node:stream'
import t from 'tap'
import { openApp } from '../support/helpers.mjs'
import { cached, get, head, listen, send } from '../support/http.mjs'

const VALUE = { name: 'Ada' }
const KINDS = {
  cachedGet: [{}, (_request, reply) => reply.cachedGet('key', () => VALUE)],
  'a cached response': [cached(), () => VALUE]
}

for (const [kind, [options, handler]] of Object.entries(KINDS)) {
  t.test(kind, async (t) => {
    async function open (t, more = {}, fastifyOptions = {}) {
      const app = await openApp(t, { http: { privacy: 'public', expiresIn: 60 } }, fastifyOptions)
      app.get('/', { ...options, ...more }, handler)
      return app
    }
    const { etag } = (await get(await open(t), '/')).headers

    t.test('the tag is strong, and the same on every instance', async (t) => {
      t.match(etag, /^"[\w-]+"$/)
      t.equal((await get(await open(t), '/')).headers.etag, etag)
    })

    t.test('If-None-Match takes lists, weak tags and *, also on a miss', async (t) => {
      const app = await open(t)
      for (const condition of [etag, `W/${etag}`, `"a,b", W/"c",${etag}`, '*']) {
        t.equal((await get(app, '/', { 'if-none-match': condition })).statusCode, 304, condition)
      }
      for (const condition of ['"other"', '', ',', '"*"', etag.slice(0, -1), `"x${etag.slice(1)}`]) {
        t.equal((await get(app, '/', { 'if-none-match': condition })).statusCode, 200, condition)
      }
    })

    t.test('on a socket, a 304 has the headers of the 200 and no body, for GET and HEAD', async (t) => {
      const app = await open(t, {
        onSend: async (_request, reply) => { reply.header('vary', 'x-late').expires(new Date(0)) }
      })
      const url = await listen(app)
      const repeated = ({ headers }) => [headers.etag, headers['cache-control'], headers.vary, headers.expires]
      t.same(repeated(await send(url)), [etag, 'public, max-age=60', 'x-late', 'Thu, 01 Jan 1970 00:00:00 GMT'])
      for (const method of ['GET', 'HEAD']) {
        const full = await send(url, { method })
        const short = await send(url, { method, headers: { 'if-none-match': etag } })
        t.same([full.statusCode, full.headers['content-length'], full.headers.etag], [200, '14', etag])
        t.same(
          [short.statusCode, short.body, short.headers['content-length'], short.headers['content-type']],
          [304, '', undefined, undefined]
        )
        t.same(repeated(short), repeated(full))
      }
    })

    t.test('over HTTP/2', async (t) => {
      const session = connect(await listen(await open(t, {}, { http2: true })))
      t.teardown(() => session.close())
      const ask = async (headers) => {
        const stream = session.request(headers)
        const [answer] = await once(stream, 'response')
        return [answer[':status'], answer.etag, (await stream.toArray()).join('')]
      }
      t.same([await ask(), await ask()], [[200, etag, '{"name":"Ada"}'], [200, etag, '{"name":"Ada"}']])
      t.same(await ask({ 'if-none-match': etag }), [304, etag, ''])
    })

    t.test('a trailer that a hook sets goes with the 200 and not with the 304', async (t) => {
      const url = await listen(await open(t, {
        onRequest: async (_request, reply) => { reply.trailer('x-length', async (_, body) => String(body.length)) }
      }))
      t.same([(await send(url)).trailers, (await send(url)).trailers], [{ 'x-length': '14' }, { 'x-length': '14' }])
      t.equal((await send(url, { headers: { 'if-none-match': etag } })).statusCode, 304)
    })

    t.test('a hook that changes the payload changes the tag, and one that makes it a stream removes it', async (t) => {
      const app = await open(t, {
        onSend: async ({ headers }, _reply, payload) => {
          return headers.stream ? Readable.from([payload]) : payload + (headers.suffix ?? '')
        }
      })
      await get(app, '/')
      const changed = await get(app, '/', { suffix: '!', 'if-none-match': etag })
      t.same([changed.statusCode, changed.body], [200, '{"name":"Ada"}!'])
      t.equal((await get(app, '/', { suffix: '!', 'if-none-match': changed.headers.etag })).statusCode, 304)
      const streamed = await get(app, '/', { stream: '1', 'if-none-match': etag })
      t.same([streamed.statusCode, streamed.headers.etag], [200, undefined])
    })

    t.test('the error of a failed onSend hook has none of the response\'s headers or bytes', async (t) => {
      const app = await open(t, {
        onSend: async ({ headers }, reply) => { if (headers.fail && reply.statusCode === 200) throw new Error('hook') }
      })
      for (const round of ['miss', 'hit']) {
        const failed = await get(app, '/', { fail: '1', 'if-none-match': etag })
        const { etag: tag, age, 'cache-control': cacheControl } = failed.headers
        t.same([failed.statusCode, failed.json().message], [500, 'hook'], round)
        t.same([tag, age, cacheControl], [undefined, undefined, 'no-store'], round)
        t.notMatch(failed.headers['cache-status'], ',')
        t.same((await get(app, '/')).json(), VALUE)
      }
    })

    t.test('a tag that the handler sets wins, and is compared', async (t) => {
      const app = await openApp(t, {})
      app.get('/', options, (request, reply) => handler(request, reply.header('etag', 'W/"v1"')))
      t.same([(await get(app, '/')).headers.etag, (await get(app, '/')).headers.etag], ['W/"v1"', 'W/"v1"'])
      t.equal((await get(app, '/', { 'if-none-match': '"v1"' })).statusCode, 304)
      t.equal((await head(app, '/', { 'if-none-match': etag })).statusCode, 200)
    })

    t.test('other methods and other statuses are never 304', async (t) => {
      const app = await openApp(t, {})
      app.post('/', options, handler)
      app.get('/gone', options, (request, reply) => handler(request, reply.code(410)))
      const headers = { 'if-none-match': '*' }
      for (let round = 0; round < 2; round++) {
        const answers = [await app.inject({ method: 'POST', url: '/', headers }), await get(app, '/gone', headers)]
        t.same(
          answers.map((answer) => [answer.statusCode, answer.json(), answer.headers.etag]),
          [[200, VALUE, undefined], [410, VALUE, undefined]]
        )
      }
    })
  })
}
