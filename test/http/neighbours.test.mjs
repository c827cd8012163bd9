import { gunzipSync } from 'node:zlib'
import auth from '@fastify/auth'
import bearerAuth from '@fastify/bearer-auth'
import compress from '@fastify/compress'
import cookie from '@fastify/cookie'
import cors from '@fastify/cors'
import etag from '@fastify/etag'
import rateLimit from '@fastify/rate-limit'
import swagger from '@fastify/swagger'
import t from 'tap'
import { ascPlugin } from 'fastify-asc'
import { openApp } from '../support/helpers.mjs'
import { cached, get, head, HIT, listen, logInto, send, statusOf } from '../support/http.mjs'

const VALUE = { text: 'x'.repeat(2000) }
const BODY = JSON.stringify(VALUE)
const KINDS = {
  cachedGet: [{}, (_request, reply) => reply.cachedGet('key', () => VALUE)],
  'a cached response': [cached({ shared: true }), () => VALUE]
}

for (const [kind, [options, handler]] of Object.entries(KINDS)) {
  for (const order of ['before', 'after']) {
    /** `more` gives further route options. */
    async function open (t, plugins, more = () => ({})) {
      const messages = []
      const app = await openApp(t, undefined, logInto(messages))
      for (const [plugin, settings] of order === 'before' ? [...plugins, [ascPlugin]] : [[ascPlugin], ...plugins]) {
        await app.register(plugin, settings)
      }
      app.get('/', { ...options, ...more(app) }, handler)
      return Object.assign(app, { messages })
    }

    t.test(`${kind}, with neighbours registered ${order} the plugin`, async (t) => {
      for (const [path, syncThreshold] of [['at once', 2 ** 20], ['as a stream', 0]]) {
        t.test(`@fastify/compress, ${path}`, async (t) => {
          const app = await open(t, [[compress, { syncThreshold }]])
          const url = await listen(app)
          const gzip = { 'accept-encoding': 'gzip' }
          const zipped = await send(url, { headers: gzip })
          const plain = await send(url, { headers: { 'accept-encoding': 'identity' } })
          const again = await send(url, { headers: gzip })
          t.equal(zipped.headers['transfer-encoding'] === 'chunked', syncThreshold === 0)
          t.same([String(gunzipSync(zipped.bytes)), plain.body, String(gunzipSync(again.bytes))], [BODY, BODY, BODY])
          t.same([plain.headers['content-encoding'], statusOf(plain), statusOf(again)], [undefined, HIT, HIT])
          t.equal(zipped.headers.etag, `W/${plain.headers.etag}`, 'other bytes do not share a strong tag')
          for (const method of ['GET', 'HEAD']) {
            // @fastify/compress leaves HEAD uncompressed.
            for (const [full, headers] of [[method === 'GET' ? zipped : plain, gzip], [plain, {}]]) {
              t.equal((await send(url, { method, headers })).headers.etag, full.headers.etag)
              const short = await send(url, { method, headers: { ...headers, 'if-none-match': zipped.headers.etag } })
              t.same([short.statusCode, short.body, short.headers['content-encoding']], [304, '', undefined])
              t.same([short.headers.etag, short.headers.vary], [full.headers.etag, full.headers.vary])
            }
          }
          t.same(app.messages, [])
        })
      }

      t.test('@fastify/cors', async (t) => {
        const app = await open(t, [[cors, { origin: ['https://a.example', 'https://b.example'] }]])
        await get(app, '/', { origin: 'https://a.example' })
        for (const [origin, allowed] of [
          ['https://b.example', 'https://b.example'],
          ['https://c.example', undefined]
        ]) {
          const hit = await get(app, '/', { origin })
          t.same(
            [hit.headers['access-control-allow-origin'], hit.headers.vary, statusOf(hit)],
            [allowed, 'Origin', HIT]
          )
        }
      })

      t.test('@fastify/cookie', async (t) => {
        const onRequest = async ({ headers }, reply) => { if (headers.who) reply.setCookie('who', headers.who) }
        const app = await open(t, [[cookie]], () => ({ onRequest }))
        await get(app, '/', { who: 'a' })
        const [other, nobody] = [await get(app, '/', { who: 'b' }), await get(app, '/')]
        t.same([other.cookies.map(({ value }) => value), nobody.cookies, statusOf(other)], [['b'], [], HIT])
      })

      t.test('@fastify/etag', async (t) => {
        const app = await open(t, [[etag]], () => ({
          onSend: async (_request, reply) => { if (reply.statusCode === 200) reply.expires('soon') }
        }))
        const [miss, hit] = [await get(app, '/'), await get(app, '/')]
        t.same([hit.body, hit.headers.etag, statusOf(hit)], [BODY, miss.headers.etag, HIT])
        for (const ask of [get, head]) {
          const { statusCode, headers } = await ask(app, '/', { 'if-none-match': miss.headers.etag })
          t.same(
            [statusCode, headers.etag, headers.expires, headers['content-length']],
            [304, miss.headers.etag, 'soon', undefined]
          )
        }
      })

      t.test('@fastify/rate-limit', async (t) => {
        const app = await open(t, [[rateLimit, { max: 3, timeWindow: '1 hour' }]])
        const seen = []
        for (let count = 0; count < 4; count++) {
          seen.push(await get(app, '/', count < 2 ? {} : { 'if-none-match': '*' }))
        }
        t.same(
          seen.map(({ statusCode, headers }) => [statusCode, headers['x-ratelimit-remaining']]),
          [[200, '2'], [200, '1'], [304, '0'], [429, '0']]
        )
        t.equal(statusOf(seen[1]), HIT)
      })

      const GUARDS = {
        '@fastify/bearer-auth at onRequest': [[[bearerAuth, { keys: ['key'] }]]],
        '@fastify/bearer-auth at preParsing': [[[bearerAuth, { keys: ['key'], addHook: 'preParsing' }]]],
        '@fastify/auth at preHandler': [
          [[auth], [bearerAuth, { keys: ['key'], addHook: false }]],
          (app) => ({ preHandler: app.auth([app.verifyBearerAuth]) })
        ]
      }
      for (const [name, guard] of Object.entries(GUARDS)) {
        t.test(name, async (t) => {
          const app = await open(t, ...guard)
          const { etag } = (await get(app, '/', { authorization: 'Bearer key' })).headers
          const hit = await get(app, '/', { authorization: 'Bearer key', 'if-none-match': etag })
          t.same([hit.statusCode, statusOf(hit), hit.headers['cache-control']], [304, HIT, 'private'])
          for (const headers of [
            {},
            { 'if-none-match': etag },
            { authorization: 'Bearer wrong', 'if-none-match': etag }
          ]) {
            for (const ask of [get, head]) {
              const refused = await ask(app, '/', headers)
              t.same([refused.statusCode, refused.headers.etag], [401, undefined])
            }
          }
        })
      }

      t.test('@fastify/swagger', async (t) => {
        const schema = { type: 'object', properties: { text: { type: 'string' } } }
        const app = await open(t, [[swagger, { openapi: {} }]], () => ({ schema: { response: { 200: schema } } }))
        await get(app, '/')
        t.equal(statusOf(await get(app, '/')), HIT)
        t.same(Object.keys(app.swagger().paths), ['/'])
        t.same(app.swagger().paths['/'].get.responses[200].content['application/json'].schema, schema)
      })
    })
  }
}
