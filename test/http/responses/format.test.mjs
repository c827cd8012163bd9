// Instances of different versions share these keys and values. A change here needs a new format version.
import t from 'tap'
import { redisLayer } from 'fastify-asc'
import { openApp } from '../../support/helpers.mjs'
import { cached, get, route, statusOf } from '../../support/http.mjs'
import { startRedis } from '../../support/redis.mjs'
import { escapePart } from '../../../dist/lib/data/escape.js'
import { decodeEntry } from '../../../dist/lib/layers/redis/format.js'

const redis = await startRedis(t)
const client = redis.client()
const codec = { encode: JSON.stringify, decode: JSON.parse }

/** The responses in Redis: their keys from the cache's name on, their values and their tags. */
async function stored () {
  const keys = (await client.keys('*e::asc.responses:*')).sort()
  return await Promise.all(keys.map(async (key) => {
    const bytes = Object.values(await client.hgetallBuffer(key)).find((field) => field.toString('latin1', 0, 3) === 'asc')
    const { value, tags } = decodeEntry(bytes, 0, 0)
    return [key.split('e::asc.responses:')[1], value, tags]
  }))
}

async function instance (t, settings) {
  return await openApp(t, { layers: [redisLayer({ url: redis.url, timeout: 5000, ...settings })], caches: { users: { get: () => ({ name: 'Ada' }), tags: () => ['people'], http: { expiresIn: 5 } } } })
}

t.beforeEach(() => client.flushall())

t.test('a response of text, built from a value', async (t) => {
  const app = await instance(t)
  route(app, '/users', cached({ tags: ['lists'] }), (_, reply) => reply.cachedGet('users', '1'))
  await get(app, '/users?b=2&a=1', { host: 'Shop.example' })
  t.strictSame(await stored(), [[
    escapePart('12 shop.example /users?a=1&b=2\n\n\n'),
    { status: 200, headers: [['content-type', 'application/json; charset=utf-8']], body: '{"name":"Ada"}', binary: false, etag: '"asc-iLq22PbcaKh3Bk1YTLtbbF"', http: 'max-age=5', vary: [], varied: '' },
    ['tpeople', 'd:users k1', 'd:users *', 'd:users tpeople', 'tlists', 'u/users', 'u["/users",null,"a=1&b=2"]']
  ]])
})

t.test('variants of bytes, with a constraint and a partition, and without credentials', async (t) => {
  const app = await instance(t)
  const options = { ...cached({ vary: ['Cookie'] }, { partition: () => 'ada' }), constraints: { host: 'h' } }
  route(app, '/', options, (_, reply) => reply.header('vary', 'X-Kind').send(Buffer.from([255, 0])))
  for (const kind of ['a', 'b']) await get(app, '/', { host: 'h', cookie: 'secret', 'x-kind': kind })
  const base = '1 h /\n[null,"host=\\"h\\""]\n["K7gNU3sdo-OL0wNhqoVWhr3g6s1xYv72ol_pe_Unols"]\n"ada"'
  const page = { status: 200, headers: [['vary', 'X-Kind'], ['content-type', 'application/octet-stream']], body: '/wA=', binary: true, etag: '"asc-6l2_lZbRh-lQDyPppoAQlH"', http: null, vary: ['x-kind'] }
  const tags = ['u/', 'u["/",null,""]']
  t.strictSame(await stored(), [
    [escapePart(base), { ...page, varied: '["a"]' }, tags],
    [escapePart(`${base}\nx-kind\n["b"]`), { ...page, varied: '["b"]' }, tags]
  ])
})

t.test('bytes pass through a codec that knows only JSON', async (t) => {
  const app = await instance(t, { codec })
  route(app, '/', cached(), () => Buffer.from([255, 0]))
  await get(app, '/')
  const hit = await get(app, '/')
  t.same([hit.rawPayload, statusOf(hit)], [Buffer.from([255, 0]), 'asc; hit; detail=redis'])
})
