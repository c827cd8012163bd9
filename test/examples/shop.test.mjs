// The example app as real processes, over real HTTP.
import { readdirSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import t from 'tap'
import { eventually } from '../support/helpers.mjs'
import { ask, launch, run, scratch } from '../support/process.mjs'
import { startRedis } from '../support/redis.mjs'

t.setTimeout(600_000)

const SERVER = fileURLToPath(new URL('../../examples/shop/server.mjs', import.meta.url))
const admin = { authorization: 'Bearer demo-token' }

async function openShop (t, env) {
  const program = launch(process.execPath, [SERVER], { env: { PORT: '0', ...env } })
  t.teardown(() => { program.child.kill('SIGKILL') })
  await eventually(() => program.output.includes('Ctrl-C') || program.child.exitCode !== null, 60_000)
  const [url] = /http:\/\/127\.0\.0\.1:\d+/.exec(program.output) ?? []
  if (url === undefined) throw new Error(program.output)
  // As behind a load balancer: the host is part of a cached response's key.
  const get = (path, headers) => ask(url + path, { headers: { host: 'shop.example', ...headers } })
  return {
    program,
    url,
    get,
    put: (path, json, headers = admin) => ask(url + path, { method: 'PUT', headers, json }),
    names: async () => [(await get('/users/1')).json.name, (await get('/admin/users/1', admin)).json.name, (await get('/catalog')).json[0].seller],
    prices: async () => [
      (await get('/products/1')).json.cents,
      (await get('/products/1/price', { 'x-tenant': 'acme' })).json.cents,
      (await get('/products/1/price', { 'x-tenant': 'globex' })).json.cents,
      (await get('/catalog')).json[0].cents
    ],
    stop: (signal) => program.child.kill(signal) && program.ended
  }
}

t.test('on memory alone', async (t) => {
  const TMPDIR = scratch(t)
  const shop = await openShop(t, { TMPDIR })

  const miss = await shop.get('/users/1')
  t.equal(miss.cache, 'asc; fwd=miss; stored')
  t.match(miss.headers['server-timing'], /^total;dur=[1-9]/, 'the live page has a time to show')
  t.strictSame(miss.json, { id: 1, name: 'Mara Quill' }, 'the public schema hides the email address')
  t.match((await shop.get('/users/1')).cache, /^asc; hit; ttl=\d+; detail=memory$/)
  t.has(await shop.get('/users/1', { 'if-none-match': miss.headers.etag }), { status: 304, body: '' })

  const full = await shop.get('/admin/users/1', admin)
  t.equal(full.json.email, 'mara@example.com')
  t.equal(full.headers['cache-control'], 'private')
  t.equal((await shop.get('/admin/users/1', { ...admin, 'if-none-match': full.headers.etag })).status, 304)
  t.equal((await shop.get('/admin/users/1', { 'if-none-match': full.headers.etag })).status, 401, 'no 304 without the token')

  t.equal((await shop.get('/catalog')).cache, 'asc; fwd=miss; stored')
  t.match((await shop.get('/catalog', { cookie: 'a=b' })).cache, /hit.*detail=memory/)
  t.has((await shop.get('/stats')).json.find(({ name }) => name === 'productCache'), { misses: 3, loads: 1 }, 'three products in one query')

  t.equal((await shop.put('/admin/users/1', { name: 'Nobody' }, {})).status, 401)
  t.equal((await shop.put('/admin/users/1', { name: 'Mara Stone' })).status, 200)
  t.strictSame(await shop.names(), ['Mara Stone', 'Mara Stone', 'Mara Stone'], 'fresh in every context')
  t.equal((await shop.get('/users/1', { 'if-none-match': miss.headers.etag })).status, 200)

  t.strictSame(await shop.prices(), [48000, 43200, 36000, 48000])
  await shop.put('/admin/products/1', { cents: 1000 })
  t.strictSame(await shop.prices(), [1000, 900, 750, 1000], 'fresh for every tenant')

  const refused = [
    shop.get('/users/9'), shop.put('/admin/users/9', { name: 'X' }), shop.get('/products/1/price', { 'x-tenant': 'nobody' }),
    shop.get('/users/x'), shop.put('/admin/users/1', { name: '' }), shop.get('/products/1/price'), shop.get('/products/1/price', { 'x-tenant': '../x' })
  ]
  t.strictSame((await Promise.all(refused)).map(({ status }) => status), [404, 404, 404, 400, 400, 400, 400])

  const page = await shop.get('/')
  const files = await Promise.all(Array.from(page.body.matchAll(/(?:href|src)="(\/.*?)"/g), ([, path]) => shop.get(path)))
  t.match([page, ...files].map(({ headers }) => headers['content-type']), [/^text\/html/, /^text\/css/, /^text\/javascript/])

  t.equal(await shop.stop('SIGINT'), 0, 'exits by itself')
  t.strictSame(readdirSync(TMPDIR), [], 'and leaves no data behind')
})

t.test('as two instances on one Redis', async (t) => {
  const redis = await startRedis(t)
  const env = { REDIS_URL: redis.url, TMPDIR: scratch(t) }
  const [one, two] = await Promise.all([openShop(t, env), openShop(t, env)])
  for (const shop of [one, two]) {
    await eventually(async () => (await shop.get('/stats')).json.every(({ layers }) => layers.every(({ skipped }) => !skipped)))
  }

  const miss = await one.get('/users/1')
  t.equal(miss.cache, 'asc; fwd=miss; stored')
  const hit = await two.get('/users/1')
  t.match(hit.cache, /hit.*detail=redis/)
  t.equal(hit.headers.etag, miss.headers.etag, 'the ETag is the same on both')
  t.match((await two.get('/users/1')).cache, /hit.*detail=memory/)
  t.equal((await two.get('/users/1', { 'if-none-match': miss.headers.etag })).status, 304)

  const full = await two.get('/admin/users/1', admin)
  t.match((await two.get('/admin/users/1', admin)).cache, /hit.*detail=redis/, 'the admin context has no memory layer')
  t.equal((await two.get('/admin/users/1', { 'if-none-match': full.headers.etag })).status, 401)

  await one.get('/catalog')
  t.match((await two.get('/catalog')).cache, /hit.*detail=redis/, 'whole responses are shared')

  await one.put('/admin/users/1', { name: 'Mara Stone' })
  t.strictSame(await one.names(), ['Mara Stone', 'Mara Stone', 'Mara Stone'], 'fresh at once where it was written')
  // Well below the 30 s that memory would keep the old name.
  t.ok(await eventually(async () => (await two.names()).every((name) => name === 'Mara Stone'), 5000), 'and then on the other instance')

  t.strictSame(await one.prices(), [48000, 43200, 36000, 48000])
  await two.put('/admin/products/1', { cents: 1000 })
  t.strictSame(await two.prices(), [1000, 900, 750, 1000])
  t.ok(await eventually(async () => String(await one.prices()) === '1000,900,750,1000', 5000))

  t.equal(await one.stop('SIGTERM'), 0, 'exits by itself')
  await redis.stop()
  await two.put('/admin/users/1', { name: 'Mara Vale' })
  t.strictSame(await two.names(), ['Mara Vale', 'Mara Vale', 'Mara Vale'], 'serves without Redis')
  t.equal(await two.stop('SIGTERM'), 0, 'and exits without it')
})

t.test('what it prints', async (t) => {
  const shop = await openShop(t, { TMPDIR: scratch(t) })
  const answers = []
  for (const line of shop.program.output.match(/curl .*/g)) answers.push(await run('sh', ['-c', line], { env: { no_proxy: '127.0.0.1' } }))
  t.strictSame(answers.map((answer) => /HTTP\/1.1 (\d+)/.exec(answer)[1]), ['200', '200', '401', '200', '200', '200', '200', '200', '200'], 'the curl lines work')
  t.match(answers.at(-1), 'Mara Stone')

  for (const [PORT, advice] of [[new URL(shop.url).port, /is taken/], ['http', /PORT is "http"; expected a number/]]) {
    const second = launch(process.execPath, [SERVER], { env: { PORT } })
    t.equal(await second.ended, 1)
    t.match(second.output, advice)
  }
})
