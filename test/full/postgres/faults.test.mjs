// No change is lost when an instance, Redis or PostgreSQL fails.
import { fork } from 'node:child_process'
import { once } from 'node:events'
import { Cluster } from 'ioredis'
import t from 'tap'
import { caughtUp, openShop } from '../../postgres/support.mjs'
import { PASSWORD, startCluster } from '../../support/deployments.mjs'
import { eventually, gate, sleep } from '../../support/helpers.mjs'
import { openNetwork } from '../../support/network.mjs'
import { startPostgres } from '../../support/postgres.mjs'
import { startRedis } from '../../support/redis.mjs'

t.setTimeout(600_000)
const [postgres, redis] = await Promise.all([startPostgres(t), startRedis(t)])
const servers = { postgres, redis }
const RENAME = 'UPDATE users SET name = $1 WHERE id = 1'
const succeeds = (step) => eventually(() => step().then(() => true, () => false))

/** A client whose queries fail while `down` is set. */
function breakable (shop) {
  const client = { query: (...all) => client.down ? Promise.reject(new Error('cut off')) : shop.pool.query(...all) }
  return client
}

t.test('the applying instance is killed at each of its commands to Redis', async (t) => {
  const shop = await openShop(t, servers)
  const survivor = await shop.app()
  let finished = false
  let step = 0
  while (!finished) {
    await survivor.page('/cards/1')
    const { network, url } = await openNetwork(t, redis)
    const settings = { database: postgres.urlOf(shop), tables: shop.tables, follows: { users: 'id' } }
    const victim = fork(new URL('instance.mjs', import.meta.url), [
      JSON.stringify({ ...settings, layer: { url, prefix: shop.prefix } })
    ])
    t.teardown(() => victim.kill('SIGKILL'))
    await once(victim, 'message')
    await shop.sql(RENAME, [++step])
    let sent = 0
    const held = network.stall(({ toRedis, text }) => toRedis && text.includes(':users') && ++sent >= step)
    victim.once('message', () => { finished = true }).send('catch up')
    await eventually(() => finished || held.caught())
    victim.kill('SIGKILL')
    await once(victim, 'exit')
    held.discard()
    await survivor.caughtUp()
    t.equal(await survivor.page('/cards/1'), `${step}: pen`, `before command ${step}`)
  }
  t.ok(step >= 5, 'it takes the turn, clears, clears the dependents, and moves the cursor')
})

t.test('an instance that hangs in its turn does not hold up the others', async (t) => {
  const shop = await openShop(t, servers)
  const [slow, other] = await Promise.all([openNetwork(t, redis), openNetwork(t, redis)])
  const first = shop.cache({ redis: { url: slow.url } })
  const second = shop.cache({ redis: { url: other.url } })
  await Promise.all([first.get(1), second.get(1)])
  await shop.sql(RENAME, ['Amy'])
  const held = slow.network.stall(({ toRedis, text }) => toRedis && text.includes('e::test:1'))
  const applying = first.caughtUp()
  await eventually(held.caught)
  const client = redis.client()
  const [key] = await client.keys(`${shop.prefix}c:*`)
  t.ok(await client.hget(key, 'holder'), 'the turn is taken before the clear')
  await second.caughtUp()
  t.equal(await second.get(1), 'Amy', 'a turn that is not renewed lapses')
  held.release()
  await applying
  t.equal(await first.get(1), 'Amy')
})

t.test('an instance that is cut off from Redis, and back', async (t) => {
  const shop = await openShop(t, servers)
  const { network, url } = await openNetwork(t, redis)
  const instance = await shop.app({ redis: { url, timeout: 500 } })
  await Promise.all([instance.page('/cards/1'), instance.page('/cards/2')])
  const outage = network.stall(() => true)
  network.cut()
  await eventually(() => instance.users.stats().layers[1].skipped)
  await shop.sql(RENAME, ['Amy'])
  await instance.caughtUp()
  const seen = new Set([await instance.page('/cards/1')])
  outage.release()
  await eventually(async () => seen.add(await instance.page('/cards/1')) && !instance.users.stats().layers[1].skipped)
  t.same([...seen.add(await instance.page('/cards/1'))], ['Amy: pen'])
  t.equal(await instance.page('/cards/2'), 'Bob: ink')
})

t.test('an instance ends with a change that never reached Redis', async (t) => {
  const redis = await startRedis(t)
  const shop = await openShop(t, { postgres, redis })
  const instance = await shop.app()
  await instance.page('/cards/1')
  await shop.sql(RENAME, ['Amy'])
  // The cursor could be moved, but the entries cannot be cleared.
  const admin = redis.client()
  await admin.acl('SETUSER', 'default', 'resetkeys', `~${shop.prefix}[^e]*`)
  await instance.caughtUp()
  t.ok(instance.users.stats().layers[1].queued > 0)
  await instance.app.close()
  await admin.acl('SETUSER', 'default', 'allkeys')
  t.equal(await (await shop.app()).page('/cards/1'), 'Amy: pen')
})

t.test('Redis comes back from an old snapshot, or loses the cursor', async (t) => {
  const redis = await startRedis(t)
  const shop = await openShop(t, { postgres, redis })
  const instance = await shop.app({ redis: { maxLag: 200 } })
  const admin = redis.client({ retryStrategy: () => 20, maxRetriesPerRequest: null })
  await instance.users.get('1')
  await admin.save()
  await shop.sql(RENAME, ['Amy'])
  await instance.caughtUp()
  await redis.stop()
  await redis.start()
  const isBack = async () => await admin.exists(`${shop.prefix}e::users:1`) === 1
  t.ok(await isBack(), 'the old row is back')
  await eventually(async () => {
    await instance.caughtUp()
    return !await isBack()
  })
  await instance.app.close()

  const filler = await shop.app()
  await filler.users.get(2)
  await filler.app.close()
  const [key] = await admin.keys(`${shop.prefix}c::users:*`)
  for (const damage of [() => admin.del(key), () => admin.set(key, 'x'), () => admin.hset(key, 'cursor', '[\xff')]) {
    await shop.sql("UPDATE users SET name = name || '!' WHERE id = 2")
    await damage()
    const { app, users } = await shop.app()
    t.equal(await users.get(2), await shop.userName(2))
    await app.close()
  }
})

t.test('an instance that cannot read the log trusts nothing older than maxLag, in memory or in Redis', async (t) => {
  const shop = await openShop(t, servers)
  const client = breakable(shop)
  const routes = (app) => {
    app.get('/own/:id', { config: { asc: { response: true, follows: { users: true } } } }, () => shop.userName(1))
  }
  const options = { routes, redis: { maxLag: 200 }, source: { client, interval: 20 } }
  const show = async ({ users, cards, page }) => {
    return [await page('/cards/1'), await page('/own/1'), await cards.get('1'), await users.get(1)]
  }
  const running = await shop.app(options)
  await show(running)
  client.down = true
  await eventually(() => running.logs.some((line) => /cannot be read.*cut off/.test(line)))
  await shop.sql(RENAME, ['Amy'])
  await sleep(250)
  t.ok(running.users.stats().changes.lag >= 200)
  t.same(await show(running), ['Amy: pen', 'Amy', 'Amy: pen', 'Amy'])

  await shop.sql(RENAME, ['Al'])
  await sleep(250)
  const started = await shop.app(options)
  t.same(await show(started), ['Al: pen', 'Al', 'Al: pen', 'Al'], 'nor does one that starts meanwhile')
  client.down = false
  await eventually(() => running.logs.some((line) => line.includes('followed again')))
  t.equal(running.logs.filter((line) => line.includes('cannot be read')).length, 1)
})

t.test('nor one that is younger, from a load that began before', async (t) => {
  const shop = await openShop(t, servers)
  const client = breakable(shop)
  const users = shop.cache({ redis: { maxLag: 1000 }, source: { client, interval: 20 } })
  await users.caughtUp()
  client.down = true
  await t.rejects(users.caughtUp())
  await users.get(1, async () => {
    const name = await shop.userName(1)
    await shop.sql(RENAME, ['Amy'])
    await sleep(1050)
    return name
  })
  t.equal(await users.get(1), 'Amy')
})

t.test('a derived entry that came from Redis is distrusted too, though its loader never ran here', async (t) => {
  const shop = await openShop(t, servers)
  const builder = await shop.app()
  await builder.cards.get('1')
  await builder.app.close()
  const client = breakable(shop)
  const { cards, logs } = await shop.app({ redis: { maxLag: 200 }, source: { client, interval: 20 } })
  await cards.get('1')
  client.down = true
  await eventually(() => logs.some((line) => line.includes('cannot be read')))
  await shop.sql(RENAME, ['Amy'])
  await sleep(250)
  t.equal(await cards.get('1'), 'Amy: pen')
})

t.test('a database that does not answer', async (t) => {
  const shop = await openShop(t, servers)
  const silence = gate()
  let silent = false
  const client = { query: (...all) => silent ? silence : shop.pool.query(...all) }
  const routes = (app) => app.post('/', () => shop.sql(RENAME, ['Amy']))
  const instance = await shop.app({ redis: false, routes, source: { client } })
  await instance.page('/cards/1')
  silent = true
  await instance.app.inject({ method: 'POST', url: '/' })
  t.equal(await instance.page('/cards/1'), 'Amy: pen', 'a write is answered, and seen')
  silent = false
  await t.resolves(instance.caughtUp(), 'the query is given up')
})

t.test('PostgreSQL crashes, and staleIfError covers the outage', async (t) => {
  const postgres = await startPostgres(t)
  const shop = await openShop(t, { postgres, redis })
  const fleet = [await shop.app(), await shop.app({ redis: false, users: { staleIfError: '1h' } })]
  for (const { page } of fleet) await page('/cards/1')
  await shop.sql(RENAME, ['Amy'])
  await postgres.stop()
  await fleet[1].app.inject({ method: 'POST', url: '/nowhere' })
  t.equal(await fleet[1].users.get('1'), 'Ann')
  await postgres.start()
  await succeeds(() => caughtUp(...fleet))
  for (const { page } of fleet) t.equal(await page('/cards/1'), 'Amy: pen')
})

t.test('a database restored from a dump', async (t) => {
  const shop = await openShop(t, servers)
  const fleet = [await shop.app(), await shop.app({ redis: false })]
  const url = postgres.urlOf(shop)
  const dump = await postgres.run('pg_dump', ['--clean', url])
  const show = async (instances) => {
    await caughtUp(...instances)
    return await Promise.all(instances.map(({ page }) => page('/cards/1')))
  }
  await shop.sql(RENAME, ['Amy'])
  t.same(await show(fleet), ['Amy: pen', 'Amy: pen'])
  await postgres.run('psql', [url, '-v', 'ON_ERROR_STOP=1'], dump.replace(/^.* SCHEMA public.*$/gm, ''))
  t.same(await show(fleet), ['Ann: pen', 'Ann: pen'], 'in place')

  await shop.sql(RENAME, ['Al'])
  await show(fleet)
  await fleet[0].app.close()
  const other = await startPostgres(t)
  await other.run('psql', [other.url], dump)
  shop.pool = other.pool()
  const moved = await shop.app({ source: { install: false } })
  t.same(await show([moved]), ['Ann: pen'], 'on a server whose transaction ids are lower')
  await moved.page('/cards/2')
  await shop.sql(RENAME, ['Abe'])
  shop.takeLoads()
  t.same([await show([moved]), await moved.page('/cards/2')], [['Abe: pen'], 'Bob: ink'])
  t.same(shop.takeLoads(), ['card 1', 'page 1', 'user 1'])
})

t.test('on a Cluster, as a user with only the documented commands', async (t) => {
  const { address: { ports } } = await startCluster(t)
  const shop = await openShop(t, servers)
  const redisOptions = { username: 'app', password: PASSWORD }
  const client = new Cluster([{ host: '127.0.0.1', port: ports[0] }], { lazyConnect: true, redisOptions })
  const fleet = [await shop.app({ redis: { client } }), await shop.app({ redis: { client } })]
  const show = async ({ page }) => [await page('/cards/1'), await page('/cards/2')]
  for (const instance of fleet) await show(instance)
  shop.takeLoads()
  await shop.sql(RENAME, ['Amy'])
  await caughtUp(...fleet)
  for (const instance of fleet) t.same(await show(instance), ['Amy: pen', 'Bob: ink'])
  t.same(shop.takeLoads(), ['card 1', 'page 1', 'user 1'])
})
