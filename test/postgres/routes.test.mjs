// `follows` on a route, and a request's own writes.
import fastifyPostgres from '@fastify/postgres'
import { aroundTransaction, ascPlugin } from 'fastify-asc'
import t from 'tap'
import { openApp } from '../support/helpers.mjs'
import { startPostgres } from '../support/postgres.mjs'
import { startRedis } from '../support/redis.mjs'
import { caughtUp, openShop } from './support.mjs'

t.setTimeout(300_000)
const [postgres, redis] = await Promise.all([startPostgres(t), startRedis(t)])
const servers = { postgres, redis }

t.test('a route follows a table, a parameter, or a function of the request', async (t) => {
  const shop = await openShop(t, servers)
  const routes = (app) => {
    const add = (url, follows) => app.get(url, { config: { asc: { response: true, follows } } }, async (request) => {
      shop.loads.push(request.url)
      return 'page'
    })
    add('/all', { users: true })
    add('/users/:id', { users: 'id' })
    add('/orders/:id/buyer/:userId', { users: 'id' })
    add('/people/:personId/posts/:id', { users: 'id' })
    add('/teams/:teamId/users/:id', { users: 'id' })
    add('/by-name/:name', { users: 'id' })
    add('/search', { users: { id: (request) => request.query.id } })
    add('/orders', { orders: true })
  }
  const fleet = [await shop.app({ routes }), await shop.app({ routes })]
  const ofAnn = ['/orders/2/buyer/1', '/people/1/posts/2', '/search?id=1', '/users/001', '/users/1']
  const ofBob = ['/orders/1/buyer/2', '/people/2/posts/3', '/teams/1/users/2', '/search?id=2', '/users/2']
  const ofAnyone = ['/all', '/by-name/Bob', '/search']
  const renderedAfter = async (text) => {
    await shop.sql(text)
    await caughtUp(...fleet)
    for (const { page, users } of fleet) {
      for (const url of [...ofAnn, ...ofBob, ...ofAnyone, '/orders']) await page(url)
      await users.get(3)
    }
    return shop.takeLoads()
  }
  await renderedAfter('SELECT 1')
  t.same(await renderedAfter("UPDATE users SET name = 'Amy' WHERE id = 1"), [...ofAnn, ...ofAnyone].sort())
  t.same(await renderedAfter('TRUNCATE orders'), ['/orders'], 'the caches of the route do not follow with it')
  const all = [...ofAnn, ...ofBob, ...ofAnyone, '/orders', 'user 3'].sort()
  t.same(await renderedAfter('TRUNCATE users CASCADE'), all)
})

for (const redis of [{}, false]) {
  t.test(`a write is answered once it has been applied, ${redis ? 'with' : 'without'} Redis`, async (t) => {
    const shop = await openShop(t, servers)
    const rename = (client, name) => client.query('UPDATE users SET name = $1 WHERE id = 1', [name])
    const routes = async (app) => {
      await app.register(fastifyPostgres, { connectionString: postgres.urlOf(shop) })
      app.post('/plain', async () => { await rename(shop.pool, 'plain') })
      app.delete('/failing', async () => {
        await rename(shop.pool, 'failing')
        throw new Error('after the commit')
      })
      // This plugin commits in an onSend hook of the route.
      app.put('/transact', { pg: { transact: true } }, async (request) => { await rename(request.pg, 'transact') })
    }
    // The wait lasts maxLag at most. After that, the instance stops trusting its entries instead.
    const { app, page } = await shop.app({ redis, routes })
    for (const [method, name] of [['POST', 'plain'], ['DELETE', 'failing'], ['PUT', 'transact']]) {
      await page('/cards/1')
      await app.inject({ method, url: `/${name}` })
      t.equal(await page('/cards/1'), `${name}: pen`)
    }
    await aroundTransaction(() => rename(shop.pool, 'around'))
    t.equal(await page('/cards/1'), 'around: pen')
  })

  t.test(`a write is seen even if the log cannot be read, ${redis ? 'with' : 'without'} Redis`, async (t) => {
    const shop = await openShop(t, servers)
    let down = false
    const client = { query: (...all) => down ? Promise.reject(new Error('no connection')) : shop.pool.query(...all) }
    const routes = (app) => app.post('/rename', () => shop.sql("UPDATE users SET name = 'Amy' WHERE id = 1"))
    const { app, page, logs } = await shop.app({ redis, routes, source: { client } })
    await page('/cards/1')
    down = true
    t.equal((await app.inject({ method: 'POST', url: '/rename' })).statusCode, 200)
    t.equal(await page('/cards/1'), 'Amy: pen')
    t.equal(logs.filter((line) => /changes cannot be read.*no connection/.test(line)).length, 1)
  })
}

t.test('an inner context adds to what a cache follows, and a module may bring the source', async (t) => {
  const shop = await openShop(t, servers)
  const changes = shop.changes()
  const caches = { users: { get: shop.userName, follows: { users: 'id' } } }
  const app = await openApp(t, { ttl: '1h', caches, changes })
  await app.register(ascPlugin, { caches: { orders: { get: shop.itemsOf, follows: { orders: true } } } })
  await app.register(async (child) => {
    await child.register(ascPlugin, { caches: { users: { follows: { orders: 'user_id' } } } })
  })
  await app.ready()
  const [users, orders] = [app.asc.cache('users'), app.asc.cache('orders')]
  const heldAfter = async (text) => {
    await Promise.all([users.getMany([1, 2]), orders.get({ userId: 1 })])
    await shop.sql(text)
    await changes.caughtUp()
    return await Promise.all([users.has(1), users.has(2), orders.has({ userId: 1 })])
  }
  t.same(await heldAfter("UPDATE users SET name = 'Amy' WHERE id = 1"), [false, true, true])
  t.same(await heldAfter('DELETE FROM orders WHERE user_id = 2'), [true, false, false])
})
