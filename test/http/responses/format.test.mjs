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
    const fields = Object.values(await client.hgetallBuffer(key))
    const { value, tags } = decodeEntry(fields.find((field) => field.toString('latin1', 0, 3) === 'asc'), 0, 0)
    return [key.split('e::asc.responses:')[1], value, tags]
  }))
}

async function instance (t, settings) {
  const users = { get: () => ({ name: 'Ada' }), tags: () => ['people'], http: { expiresIn: 5 } }
  return await openApp(t, { layers: [redisLayer({ url: redis.url, timeout: 30_000, ...settings })], caches: { users } })
}

t.beforeEach(() => client.flushall())

t.test('a response of text, built from a value', async (t) => {
  const app = await instance(t)
  route(app, '/users', cached({ tags: ['lists'] }), (_, reply) => reply.cachedGet('users', '1'))
  await get(app, '/users?b=2&a=1', { host: 'Shop.example' })
  t.strictSame(await stored(), [[
    escapePart('12 shop.example /users?a=1&b=2\n\n\n'),
    {
      status: 200,
      headers: [['content-type', 'application/json; charset=utf-8']],
      body: '{"name":"Ada"}',
      binary: false,
      etag: '"asc-iLq22PbcaKh3Bk1YTLtbbF"',
      http: 'max-age=5',
      vary: [],
      varied: '',
      fit: { release: '1e1li7q', reads: [], seen: '' }
    },
    ['tpeople', 'd:users k1', 'd:users *', 'd:users tpeople', 'tlists', 'u/users', 'u["/users",null,"a=1&b=2"]']
  ]])
})

t.test('variants of bytes, with a constraint and a partition, and without credentials', async (t) => {
  const app = await instance(t)
  const options = { ...cached({ vary: ['Cookie'] }, { partition: () => 'ada' }), constraints: { host: 'h' } }
  route(app, '/', options, (_, reply) => reply.header('vary', 'X-Kind').send(Buffer.from([255, 0])))
  for (const kind of ['a', 'b']) await get(app, '/', { host: 'h', cookie: 'secret', 'x-kind': kind })
  const base = '1 h /\n[null,"host=\\"h\\""]\n["K7gNU3sdo-OL0wNhqoVWhr3g6s1xYv72ol_pe_Unols"]\n"ada"'
  const pageFor = (seen) => ({
    status: 200,
    headers: [['vary', 'X-Kind'], ['content-type', 'application/octet-stream']],
    body: '/wA=',
    binary: true,
    etag: '"asc-6l2_lZbRh-lQDyPppoAQlH"',
    http: null,
    vary: [],
    varied: '-',
    fit: { release: 'b90cvo', reads: ['header:x-kind'], seen }
  })
  const tags = ['u/', 'u["/",null,""]']
  t.strictSame(await stored(), [
    [escapePart(base), pageFor('#7hldsM0Ul57OkuSsQtkf74'), tags],
    [escapePart(`${base}\nb90cvo#xTGz3qczjGNpWf3NhY6H2E`), pageFor('#xTGz3qczjGNpWf3NhY6H2E'), tags]
  ])
})

t.test('a response that reads its parameters, limits its own life, and has several spellings', async (t) => {
  const app = await instance(t)
  app.register(async (child) => {
    const headers = { 'cache-control': 's-maxage=50', age: 3 }
    route(child, '/', cached(), ({ query }, reply) => reply.headers(headers).send(query.q))
  }, { prefix: '/find' })
  await get(app, '/find?q=a+b')
  const [[, { varied, fit: { reads, seen }, age, neverStale }, tags]] = await stored()
  t.strictSame([varied, reads, seen, age, neverStale], ['', ['request:query'], '{1:q"a b",}\n', 3, true])
  t.strictSame(tags, [
    'u/find', 'u/find/', 'u["/find",null,"q=a+b"]', 'u["/find",null,"q=a%20b"]', 'u["/find/",null,"q=a+b"]',
    'u["/find/",null,"q=a%20b"]'
  ])
})

t.test('a long URL is stored as its hash', async (t) => {
  const app = await instance(t)
  route(app, '/', cached())
  await get(app, `/?q=${'x'.repeat(2000)}`)
  const [[key, , tags]] = await stored()
  t.strictSame(key, '#e90ZLT0TVPWMizCoxBakRayGuDRKX7Ha4cdfm0lDU0Q')
  t.strictSame(tags, ['u/', 'u#jhwyq6Ln162AetC6VxYCvGrkiSBbDQJQ1csT4BGKX78'])
})

t.test('bytes pass through a codec that knows only JSON', async (t) => {
  const app = await instance(t, { codec })
  route(app, '/', cached(), () => Buffer.from([255, 0]))
  await get(app, '/')
  const hit = await get(app, '/')
  t.same([hit.rawPayload, statusOf(hit)], [Buffer.from([255, 0]), 'asc; hit; detail=redis'])
})
