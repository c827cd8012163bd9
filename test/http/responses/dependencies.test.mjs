// A response goes when a value that it was built from is cleared.
import t from 'tap'
import { redisLayer } from 'fastify-asc'
import { fakeClock, gate, openApp, origin } from '../../support/helpers.mjs'
import { cached, get, HIT, MISS, route, statusOf } from '../../support/http.mjs'
import { startRedis } from '../../support/redis.mjs'

const redis = await startRedis(t)
let apps = 0
const STACKS = {
  memory: () => ({}),
  'memory and Redis': () => ({
    layers: ['memory', redisLayer({ url: redis.url, prefix: `app${++apps}:`, timeout: 30_000, maxLag: '30s' })]
  })
}

const view = (request) => request.diScope.resolve('users')
const READERS = {
  cachedGet: [{}, (_, reply) => reply.cachedGet('users', '1')],
  get: [{}, (request) => view(request).get('1')],
  getMany: [{}, async (request) => (await view(request).getMany(['1']))[0]],
  'a hook': [
    { preHandler: async (request) => { request.author = await view(request).get('1') } },
    (request) => request.author
  ]
}
const CHANGES = {
  clear: (users) => users.clear('1'),
  set: (users, name) => users.set('1', name),
  clearTags: (users) => users.clearTags(['user:1']),
  clearAll: (users) => users.clearAll()
}

for (const [stack, layers] of Object.entries(STACKS)) {
  async function shop (t, settings = {}) {
    const db = origin({ 1: 'Ada', 2: 'Bo' })
    const users = { get: db.get, tags: (id) => [`user:${id}`], ...settings }
    const app = await openApp(t, { ...layers(), caches: { users } })
    const body = async (url = '/', headers = {}) => (await get(app, url, headers)).body
    return { app, db, users: app.asc.cache('users'), body }
  }

  t.test(stack, async (t) => {
    for (const [reader, [hooks, handler]] of Object.entries(READERS)) {
      t.test(`a value read by ${reader}`, async (t) => {
        const { app, db, users, body } = await shop(t)
        const page = route(app, '/', { ...cached(), ...hooks }, handler)
        await body()
        for (const [name, change] of Object.entries(CHANGES)) {
          await users.clear('2')
          await users.clearTags(['user:2'])
          t.equal(statusOf(await get(app, '/')), HIT, 'other values leave it alone')
          await change(users, db.rows[1] = name)
          t.equal(await body(), name)
        }
        await app.asc.responses.clearTags(['user:1'])
        await body()
        t.equal(page.runs, 6, 'the response has the value\'s tags')
      })
    }

    for (const [name, change] of Object.entries(CHANGES)) {
      for (const moment of ['the load', 'the handler', 'an onSend hook', 'a hook that has read the value']) {
        t.test(`${name} during ${moment}`, async (t) => {
          const { app, db, users, body } = await shop(t)
          const hold = moment === 'the load' ? db.hold() : Object.assign(gate(), { entered: gate() })
          const reach = async (point) => { if (point === moment) await (hold.entered.open() ?? hold) }
          const preHandler = async (request) => {
            if (moment.startsWith('a hook')) await view(request).get('1').then(() => reach(moment))
          }
          const options = { ...cached(), preHandler, onSend: () => reach('an onSend hook') }
          route(app, '/', options, (request) => view(request).get('1').finally(() => reach('the handler')))
          const first = body()
          await hold.entered
          await change(users, db.rows[1] = 'new')
          hold.open()
          t.same([await first, await body(), await body()], ['Ada', 'new', 'new'])
        })
      }
    }

    t.test('a request that comes after a clear does not take the response that was being made', async (t) => {
      const { app, db, users, body } = await shop(t)
      const [read, finish, arrived] = [gate(), gate(), gate()]
      const preHandler = async ({ id }) => { if (id === 'req-2') setImmediate(arrived.open) }
      const handler = (request) => view(request).get('1').finally(() => read.open() ?? finish)
      route(app, '/', { ...cached(), preHandler }, handler)
      const first = body()
      await read
      db.rows[1] = 'new'
      await users.clear('1')
      const second = body()
      await arrived
      finish.open()
      t.same([await first, await second], ['Ada', 'new'])
    })

    t.test('a clear before the handler, during a load that a hook has started and left to it', async (t) => {
      const { app, db, users, body } = await shop(t)
      const hold = db.hold()
      const preHandler = async (request) => {
        request.author = view(request).get('1')
        if (request.id !== 'req-1') return
        await hold.entered
        await users.set('1', db.rows[1] = 'new')
      }
      route(app, '/', { ...cached({ shared: true }), preHandler }, ({ author }) => hold.open() ?? author)
      t.same([await body(), await body()], ['Ada', 'new'])
    })

    t.test('a value that was not found, in the handler or in a hook, or that has() asked for', async (t) => {
      const { app, db, users } = await shop(t)
      route(app, '/get', cached(), (_, reply) => reply.cachedGet('users', '3'))
      const preHandler = async (request) => { request.author = await view(request).get('3') }
      route(app, '/hook', { ...cached(), preHandler }, ({ author }) => author ?? 'nobody')
      route(app, '/has', cached(), (request) => view(request).has('3'))
      const all = () => Promise.all(['/get', '/hook', '/has'].map((url) => get(app, url)))
      await all()
      t.same((await all()).map(statusOf), [HIT, HIT, HIT])
      await users.set('3', db.rows[3] = 'Cy')
      t.same((await all()).map(({ body }) => body), ['Cy', 'Cy', 'true'])
    })

    t.test('a clear in one partition leaves the others\' responses', async (t) => {
      const db = origin({ a: 'a1', b: 'b1' })
      const caches = { users: { get: (_, { partition }) => db.get(partition) } }
      const app = await openApp(t, { ...layers(), partition: ({ headers }) => headers.tenant, caches })
      route(app, '/', cached(), (request) => view(request).get('1'))
      route(app, '/other', cached(), (request) => view(request).partition('b').get('1'))
      const bodyOf = async (tenant) => (await get(app, '/', { tenant })).body
      const both = async () => [await bodyOf('a'), await bodyOf('b')]
      const users = app.asc.cache('users')
      await both()
      Object.assign(db.rows, { a: 'a2', b: 'b2' })
      await users.partition('a').clear('1')
      t.same(await both(), ['a2', 'b1'])
      db.rows.a = 'a3'
      await users.partition('b').clearAll()
      t.same(await both(), ['a2', 'b2'])
      t.equal(statusOf(await get(app, '/other', { tenant: 'a' })), MISS, 'another partition\'s data is not stored')
    })

    t.test('a route with a partition of its own follows the unpartitioned cache', async (t) => {
      const { app, db, users, body } = await shop(t)
      route(app, '/', cached(true, { partition: ({ headers }) => headers.user }), (request) => view(request).get('1'))
      await body('/', { user: 'a' })
      t.equal(statusOf(await get(app, '/', { user: 'a' })), HIT)
      for (const [name, change] of Object.entries(CHANGES)) {
        await change(users, db.rows[1] = name)
        t.equal(await body('/', { user: 'a' }), name)
      }
    })

    t.test('a response from more than 1,000 values of a cache goes with any change to it', async (t) => {
      const { app, users } = await shop(t)
      const keys = Array.from({ length: 1001 }, (_, index) => index)
      const page = route(app, '/', cached(), (request) => view(request).getMany(keys))
      await get(app, '/')
      await get(app, '/')
      await users.clear('unrelated')
      await get(app, '/')
      t.equal(page.runs, 2)
    })
  })
}

t.test('with shared: true, a hook may read the user\'s own data, and the handler may not', async (t) => {
  const users = { get: () => 'Ada', partition: ({ headers }) => headers.authorization }
  const app = await openApp(t, { caches: { users } })
  const options = { ...cached({ shared: true }), preHandler: async (request) => { await view(request).get('me') } }
  route(app, '/news', options)
  route(app, '/me', options, (request) => view(request).get('me'))
  for (const [url, status] of [['/news', HIT], ['/me', MISS]]) {
    await get(app, url, { authorization: 'a' })
    t.equal(statusOf(await get(app, url, { authorization: 'b' })), status)
  }
})

t.test('a response of a stale value is not stored, and one outlives its value\'s ttl but not its clear', async (t) => {
  const clock = fakeClock(t)
  const db = origin({ 1: 'Ada' })
  const app = await openApp(t, { ttl: '1h', caches: { users: { get: db.get, ttl: '1s', staleIfError: '1m' } } })
  route(app, '/:name', cached(), (request) => view(request).get('1'))
  await get(app, '/early')
  await clock.advance(2000)
  db.rows[1] = new Error('down')
  t.same([statusOf(await get(app, '/late')), statusOf(await get(app, '/early'))], [MISS, HIT])
  await clock.advance(120_000)
  db.rows[1] = 'new'
  await app.asc.cache('users').clear('1')
  t.equal((await get(app, '/early')).body, 'new')
})
