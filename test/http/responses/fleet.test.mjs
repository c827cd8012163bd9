// Instances that share a real Redis.
import { connect, createServer } from 'node:net'
import { once } from 'node:events'
import t from 'tap'
import { redisLayer } from 'fastify-asc'
import { eventually, gate, openApp, openCache, origin, sleep } from '../../support/helpers.mjs'
import { cached, get, route, statusOf, STORED } from '../../support/http.mjs'
import { startRedis } from '../../support/redis.mjs'

const redis = await startRedis(t)
const view = (request) => request.diScope.resolve('users')
let fleets = 0

function fleet (t) {
  const prefix = `fleet${++fleets}:`
  const db = origin({ 1: 'Ada' })
  const layers = (url = redis.url) => ['memory', redisLayer({ url, prefix, timeout: 5000, maxLag: '1m' })]
  async function instance ({ url, options, handler = (request) => view(request).get('1') } = {}) {
    const app = await openApp(t, { layers: layers(url), caches: { users: { get: db.get } } })
    const page = route(app, '/', { ...cached(), ...options }, handler)
    app.put('/', () => 'ok')
    await app.ready()
    return { app, page, users: app.asc.cache('users'), body: async () => (await get(app, '/')).body }
  }
  return { db, layers, instance }
}

/** A way to Redis on which invalidation messages can be held back. */
async function slowMessages (t) {
  const subscribers = new Set()
  const proxy = createServer((client) => {
    const server = connect(redis.port, '127.0.0.1')
    client.on('data', (chunk) => { if (/subscribe/i.test(chunk)) subscribers.add(server) })
    client.on('error', () => {}).on('close', () => server.destroy()).pipe(server.on('error', () => {})).pipe(client)
  }).listen(0, '127.0.0.1')
  await once(proxy, 'listening')
  t.teardown(() => { proxy.close() })
  const hold = () => subscribers.forEach((server) => server.pause())
  return { url: `redis://127.0.0.1:${proxy.address().port}`, hold }
}

t.test('the handler runs once for the fleet, and all send the same tag', async (t) => {
  const { instance } = fleet(t)
  const [one, two, three] = [await instance(), await instance(), await instance()]
  const hold = one.page.hold()
  const first = get(one.app, '/').then((answer) => answer)
  await hold.entered
  const waiting = get(two.app, '/').then((answer) => answer)
  await sleep(100)
  hold.open()
  const answers = [await first, await waiting, await get(three.app, '/')]
  t.same([one.page.runs, two.page.runs, three.page.runs], [1, 0, 0])
  t.same([statusOf(answers[0]), statusOf(answers[2])], [STORED, 'asc; hit; detail=redis'])
  t.same(answers.map(({ body, headers }) => [body, headers.etag]), Array(3).fill(['Ada', answers[0].headers.etag]))
})

t.test('a clear of a value, or a write to the URL, reaches the responses of another instance', async (t) => {
  const { db, instance } = fleet(t)
  const [one, two] = [await instance(), await instance()]
  await one.body()
  db.rows[1] = 'new'
  await two.users.clear('1')
  t.equal(await two.body(), 'new')
  await eventually(async () => await one.body() === 'new')
  await two.app.inject({ method: 'PUT', url: '/' })
  await eventually(async () => await one.body() && one.page.runs === 2)
})

t.test('a clear by a worker without Fastify reaches the responses, in memory and in Redis', async (t) => {
  const { db, layers, instance } = fleet(t)
  const one = await instance()
  const worker = openCache(t, { name: 'users', layers: layers() })
  await one.body()
  db.rows[1] = 'new'
  await worker.clear('1')
  await eventually(async () => await one.body() === 'new')
  t.equal(await (await instance()).body(), 'new')
})

t.test('while messages lag, Redis gets no response that is built from a cleared value', async (t) => {
  const hook = (id) => ({
    options: { preHandler: async (request) => { request.author = await view(request).get(id) } },
    handler: ({ author }) => author ?? 'nobody'
  })
  for (const [name, shape] of [['the handler', {}], ['a hook', hook('1')]]) {
    const { db, instance } = fleet(t)
    const link = await slowMessages(t)
    const [lagging, other] = [await instance({ url: link.url, ...shape }), await instance(shape)]
    await lagging.users.get('1')
    link.hold()
    db.rows[1] = 'new'
    await other.users.clear('1')
    t.equal(await lagging.users.get('1'), 'Ada', 'its memory has not heard')
    await lagging.body()
    t.equal(await other.body(), 'new', `read by ${name}`)
  }
})

t.test('while messages lag, Redis gets no response that is built on a row that a hook found missing', async (t) => {
  const { db, instance } = fleet(t)
  const [read, go] = [gate(), gate()]
  const preHandler = async (request) => {
    request.author = await view(request).get('2').finally(() => read.open() ?? go)
  }
  const shape = { options: { preHandler }, handler: ({ author }) => author ?? 'nobody' }
  const link = await slowMessages(t)
  const [lagging, other] = [await instance({ url: link.url, ...shape }), await instance(shape)]
  link.hold()
  const first = lagging.body()
  await read
  db.rows[2] = 'Bo'
  await other.users.clear('2')
  go.open()
  t.same([await first, await other.body()], ['nobody', 'Bo'])
})

t.test('a clear on another instance during the handler keeps the response out of Redis', async (t) => {
  const { db, instance } = fleet(t)
  const [read, go] = [gate(), gate()]
  const link = await slowMessages(t)
  const handler = (request) => view(request).get('1').finally(() => read.open() ?? go)
  const [lagging, other] = [await instance({ url: link.url, handler }), await instance()]
  link.hold()
  const first = lagging.body()
  await read
  db.rows[1] = 'new'
  await other.users.clear('1')
  go.open()
  t.same([await first, await other.body()], ['Ada', 'new'])
})

t.test('without Redis, requests are answered', async (t) => {
  const own = await startRedis(t)
  const one = await fleet(t).instance({ url: own.url })
  await own.stop()
  t.same([await one.body(), (await one.app.inject({ method: 'PUT', url: '/' })).body], ['Ada', 'ok'])
})
