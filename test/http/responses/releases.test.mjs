// What one release of an app has stored, as the next finds it in a real Redis.
import { readFileSync } from 'node:fs'
import t from 'tap'
import { redisLayer } from 'fastify-asc'
import { eventually, openApp } from '../../support/helpers.mjs'
import { cached, get, head, route, statusOf } from '../../support/http.mjs'
import { startRedis } from '../../support/redis.mjs'
import { bodiesFor } from './support.mjs'

const redis = await startRedis(t)
const client = redis.client()
const layers = () => [redisLayer({ url: redis.url, timeout: 30_000 })]
const text = { type: 'string' }
const objectOf = (properties) => ({ response: { 200: { type: 'object', properties } } })

t.beforeEach(() => client.flushall())

async function release (t, { options = cached(), settings, prepare } = {}) {
  const app = await openApp(t, { layers: layers(), ...settings })
  prepare?.(app)
  return { app, page: route(app, '/', options, () => ({ name: 'Ada', hash: 'x' })) }
}

const withSchema = (properties) => () => ({ options: { ...cached(), schema: objectOf(properties) } })
const withShared = (properties) => () => ({
  options: { ...cached(), schema: { response: { 200: { $ref: 'outer#' } } } },
  prepare (app) {
    app.addSchema({ $id: 'inner', type: 'object', properties }).addSchema({ $id: 'outer', $ref: 'inner' })
  }
})
const withPart = (properties) => () => ({
  options: { ...cached(), schema: { response: { 200: { $ref: 'http://localhost/user' } } } },
  prepare (app) {
    const user = { $id: 'http://localhost/user', type: 'object', properties }
    app.addSchema({ $id: 'http://localhost/all', definitions: { user } })
  }
})
const withLate = (properties) => () => ({
  prepare: (app) => app.addHook('onRoute', (options) => { options.schema = objectOf(properties) })
})
const withOptions = (...given) => () => ({ options: cached(...given) })
const CHANGES = {
  'the schema': [withSchema({ name: text, hash: text }), withSchema({ name: text })],
  'a shared schema': [withShared({ name: text, hash: text }), withShared({ name: text })],
  'a part of a shared schema': [withPart({ name: text, hash: text }), withPart({ name: text })],
  'a schema from a hook': [withLate({ name: text, hash: text }), withLate({ name: text })],
  shared: [withOptions({ shared: true }), withOptions(true)],
  'public, which means shared': [withOptions(true, { http: { privacy: 'public' } }), withOptions(true)],
  query: [withOptions({ query: ['a'] }), withOptions(true)],
  ignoreQuery: [withOptions({ ignoreQuery: ['a'] }), withOptions(true)],
  tags: [withOptions(true), withOptions({ tags: ['pages'] })],
  'the route\'s version': [withOptions(true, { version: 1 }), withOptions(true, { version: 2 })],
  'the app\'s version': [() => ({}), () => ({ settings: { version: 'b' } })]
}

for (const [name, [before, after]] of Object.entries(CHANGES)) {
  t.test(`releases that differ in ${name} keep their own pages side by side, and clear each other's`, async (t) => {
    const instances = [await release(t, before()), await release(t, after()), await release(t, after())]
    const visit = async () => {
      for (const { app } of [...instances, ...instances]) await get(app, '/')
      return instances.map(({ page }) => page.runs)
    }
    t.same(await visit(), [1, 1, 0])
    t.equal(statusOf(await head(instances[2].app, '/')), 'asc; hit; detail=redis')
    await instances[0].app.asc.responses.clearUrl('/')
    t.same(await visit(), [2, 2, 0])
  })
}

t.test('a shared schema that the route does not use may change', async (t) => {
  const prepare = (type) => (app) => app.addSchema({ $id: 'other', type })
  const [one, two] = [await release(t, { prepare: prepare('string') }), await release(t, { prepare: prepare('null') })]
  for (const { app } of [one, two]) await get(app, '/')
  t.equal(two.page.runs, 0)
})

/** An app on the bytes that a release without fingerprints has left in Redis. */
async function upgraded (t, settings) {
  const { entries, ledgers } = JSON.parse(readFileSync(new URL('pages-without-fit.json', import.meta.url)))
  for (const [key, bytes] of Object.entries(entries)) await client.hset(key, 'v', Buffer.from(bytes, 'base64'))
  for (const [key, members] of Object.entries(ledgers)) await client.zadd(key, ...members.toReversed())
  const app = await openApp(t, { layers: layers(), ttl: Infinity, ...settings })
  route(app, '/plain', cached({ tags: ['pages'] }), () => 'new')
  route(app, '/varied', cached(), ({ headers }) => `new ${headers['x-who']}`)
  return app
}

t.test('a page without a fingerprint opens, and can be cleared', async (t) => {
  const app = await upgraded(t)
  t.same(await bodiesFor(app, ['a', 'b'], '/plain'), ['old', 'old'])
  t.same(await bodiesFor(app, ['a', 'b'], '/varied'), ['old a', 'old b'])
  await app.asc.responses.clearUrl('/plain')
  t.same(await bodiesFor(app, ['a'], '/plain'), ['new'])
})

t.test('it is passed over once the handler has been seen to read the request, or under a version', async (t) => {
  t.same(await bodiesFor(await upgraded(t), ['c', 'a'], '/varied'), ['new c', 'new a'])
  t.same(await bodiesFor(await upgraded(t, { version: 2 }), ['a'], '/plain'), ['new'])
})

t.test('no secret that divides the pages is in Redis', async (t) => {
  const app = await openApp(t, { layers: layers() })
  const preHandler = async ({ headers, query }) => { query.owner = headers['x-who'] }
  route(app, '/read', cached(), ({ headers }) => headers['x-who'].length)
  route(app, '/added', { ...cached(), preHandler }, ({ query }) => query.owner.length)
  route(app, '/listed', cached({ vary: ['x-api-key'] }))
  for (const secret of ['hunter2', 'hunter3']) {
    for (const url of ['/read', '/added', '/listed']) await get(app, url, { 'x-who': secret, 'x-api-key': secret })
  }
  const keys = await client.keys('*e::asc.responses:*')
  const values = await Promise.all(keys.map((key) => client.hget(key, 'v')))
  t.equal(keys.length, 6)
  t.notMatch([...keys, ...values].join(), 'hunter')
})

t.test('a long URL takes no more room than a short one, and is still cached', async (t) => {
  const app = await openApp(t, { layers: layers() })
  const page = route(app, '/*', cached(), ({ params, query }) => params && query && 'ok')
  const urls = [`/${'x'.repeat(7000)}`, `/?q=${'%20'.repeat(2500)}`, `/?q=${'%20'.repeat(2500)}x`]
  for (const url of [...urls, ...urls]) await get(app, url)
  t.equal(page.runs, 3)
  for (const key of await client.keys('*e::asc.responses:*')) t.ok(key.length + await client.hstrlen(key, 'v') < 800)
})

t.test('an app with no cached route clears the pages of another, whatever its router and query list', async (t) => {
  const web = await openApp(t, { layers: ['memory', ...layers()] }, { ignoreTrailingSlash: true, caseSensitive: false })
  const admin = await openApp(t, { layers: ['memory', ...layers()] })
  const page = route(web, '/page', cached({ tags: ['pages'], query: ['a'] }))
  await admin.ready()
  const CLEARS = [
    ({ all }) => all.clearAll(),
    ({ responses }) => responses.clearUrl('/Page/?a=1'),
    ({ responses }) => responses.clearTags(['pages']),
    ({ responses }) => responses.clearAll()
  ]
  await get(web, '/page?a=1')
  for (const clear of CLEARS) {
    const { runs } = page
    await clear(admin.asc)
    await eventually(async () => (await get(web, '/page?a=1')).json().run > runs)
    t.pass(String(clear))
  }
})

t.test('an instance does not wait for another at a URL that it knows to be uncacheable', async (t) => {
  const apps = [0, 1].map(() => openApp(t, { layers: layers(), timeout: '1h' }))
  const [one, two] = await Promise.all(apps)
  const [page] = [one, two].map((app) => route(app, '/', cached(), (_, reply) => reply.redirect('/elsewhere')))
  await get(two, '/')
  await eventually(async () => (await client.keys('*e::asc.responses:*')).length === 0)
  const hold = page.hold()
  const first = get(one, '/').then(statusOf)
  await hold.entered
  t.equal((await get(two, '/')).statusCode, 302)
  hold.open()
  await first
})
