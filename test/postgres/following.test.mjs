// Changes from another connection reach entries, remembered misses, derived entries and pages.
import t from 'tap'
import { overheard } from '../support/fleet.mjs'
import { eventually, gate, openCache } from '../support/helpers.mjs'
import { mapStore } from '../support/map-store.mjs'
import { openNetwork } from '../support/network.mjs'
import { startPostgres } from '../support/postgres.mjs'
import { startRedis } from '../support/redis.mjs'
import { caughtUp, openShop } from './support.mjs'

t.setTimeout(300_000)
const [postgres, redis] = await Promise.all([startPostgres(t), startRedis(t)])
const servers = { postgres, redis }

/** A cache whose `heardAll(other)` resolves once it has had every message so far, since they come in order. */
function listeningCache (shop, redis) {
  const [memory, shared] = shop.layers(redis)
  const heard = []
  const cache = shop.cache({ layers: [memory, overheard(shared, { heard, missed: { count: 0 }, hosts: [] })] })
  let markers = 0
  cache.heardAll = async (other) => {
    const marker = `marker ${markers++}`
    await other.clear(marker)
    await eventually(() => heard.some(({ id }) => id === marker))
  }
  return cache
}

t.test('every kind of write, on two instances with Redis and one without', async (t) => {
  const shop = await openShop(t, servers)
  const fleet = [await shop.app(), await shop.app(), await shop.app({ redis: false })]
  const show = async ({ page }) => [await page('/cards/1'), await page('/cards/2'), await page('/cards/4')]
  const expect = async (what, pages, changed) => {
    await caughtUp(...fleet)
    for (const instance of fleet) t.same(await show(instance), pages, what)
    const loaded = new Set(shop.takeLoads().map((load) => load.split(' ')[1]))
    t.same([...loaded].sort(), changed, `${what}: other rows stay cached`)
  }
  const after = async (text, pages, changed) => {
    await shop.sql(text)
    await expect(text, pages, changed)
  }

  await expect('at first', ['Ann: pen', 'Bob: ink', 'undefined: '], ['1', '2', '4'])
  await after("UPDATE users SET name = 'Amy' WHERE id = 1", ['Amy: pen', 'Bob: ink', 'undefined: '], ['1'])
  await after("INSERT INTO users VALUES (4, 'Di')", ['Amy: pen', 'Bob: ink', 'Di: '], ['4'])
  await after('UPDATE orders SET user_id = 4 WHERE id = 10', ['Amy: ', 'Bob: ink', 'Di: pen'], ['1', '4'])
  await after('DELETE FROM users WHERE id = 4', ['Amy: ', 'Bob: ink', 'undefined: '], ['4'])
  await after('UPDATE users SET id = 4 WHERE id = 2', ['Amy: ', 'undefined: ', 'Bob: ink'], ['2', '4'])
  await after(
    "INSERT INTO users VALUES (1, 'Al'), (2, 'Bo') ON CONFLICT (id) DO UPDATE SET name = excluded.name",
    ['Al: ', 'Bo: ', 'Bob: ink'], ['1', '2']
  )
  await after("BEGIN; UPDATE users SET name = 'no'; ROLLBACK", ['Al: ', 'Bo: ', 'Bob: ink'], [])
  await after('BEGIN; SAVEPOINT s; DELETE FROM users; ROLLBACK TO s; COMMIT', ['Al: ', 'Bo: ', 'Bob: ink'], [])
  await after('DELETE FROM orders WHERE false', ['Al: ', 'Bo: ', 'Bob: ink'], [])
  await postgres.run('psql', [postgres.urlOf(shop), '-c', 'COPY orders FROM STDIN'], '30\t2\tcap\n')
  await expect('COPY', ['Al: ', 'Bo: cap', 'Bob: ink'], ['2'])
  await after('TRUNCATE users CASCADE', ['undefined: ', 'undefined: ', 'undefined: '], ['1', '2', '4'])
})

t.test('nobody has to ask', async (t) => {
  const shop = await openShop(t, servers)
  const fleet = [await shop.app({ source: { interval: 10 } }), await shop.app({ source: { interval: undefined } })]
  for (const { page } of fleet) await page('/cards/1')
  await shop.sql("UPDATE users SET name = 'Amy'")
  for (const { page } of fleet) t.ok(await eventually(async () => await page('/cards/1') === 'Amy: pen'))
  t.type(fleet[0].users.stats().changes.lag, 'number')
  t.equal(fleet[0].cards.stats().changes, undefined)
})

for (const redis of [{}, false]) {
  t.test(redis ? 'with Redis' : 'with memory alone', async (t) => {
    t.test('transactions that commit out of order', async (t) => {
      const shop = await openShop(t, servers)
      const users = shop.cache({ redis })
      await users.getMany([1, 2, 3])
      const slow = await shop.begin("UPDATE users SET name = 'Amy' WHERE id = 1")
      for (const name of ['Bo', 'Bea']) {
        await shop.sql('UPDATE users SET name = $1 WHERE id = 2', [name])
        await users.caughtUp()
        t.same(await users.getMany([1, 2, 3]), ['Ann', name, 'Cy'])
      }
      shop.takeLoads()
      await slow.query('COMMIT')
      await users.caughtUp()
      t.same([await users.getMany([1, 2, 3]), shop.takeLoads()], [['Amy', 'Bea', 'Cy'], ['user 1']])
    })

    t.test('a load that overlaps the commit is not kept', async (t) => {
      const shop = await openShop(t, servers)
      for (const follows of [{ users: 'id' }, { users: true }, { users: { id: (key) => key } }]) {
        const [loader, applier] = [shop.cache({ redis, follows }), shop.cache({ redis, follows })]
        const [read, held] = [gate(), gate()]
        await caughtUp(loader, applier)
        const loading = loader.get(1, async () => {
          read.open(await shop.userName(1))
          return await held
        })
        const old = await read
        await shop.sql("UPDATE users SET name = name || '!'")
        await (redis ? applier : loader).caughtUp()
        held.open(old)
        t.equal(await loading, old)
        t.same([await applier.get(1), await loader.get(1)], [`${old}!`, `${old}!`])
        await shop.sql('TRUNCATE orders; UPDATE users SET name = name')
        await Promise.all([loader.close(), applier.close()])
      }
    })

    t.test('every partition follows', async (t) => {
      const shop = await openShop(t, servers)
      const routes = (app) => {
        const asc = { partition: (request) => request.params.tenant }
        app.get('/:tenant/orders/:id', { config: { asc } }, ({ diScope, params }) => {
          return diScope.cradle.orders.get({ userId: params.id })
        })
      }
      const { users, page, caughtUp } = await shop.app({ redis, routes, users: { partition: () => 'unused' } })
      const worker = shop.cache({ redis })
      const show = () => Promise.all([
        ...[users, worker].flatMap((cache) => [cache.partition('a').get(1), cache.partition('b').get('1')]),
        users.partition('a').get(2), worker.partition('a').get(2), page('/a/orders/1'), page('/b/orders/2')
      ])
      await show()
      shop.takeLoads()
      await shop.sql("UPDATE users SET name = 'Amy' WHERE id = 1; UPDATE orders SET item = 'nib' WHERE id = 10")
      await Promise.all([caughtUp(), worker.caughtUp()])
      t.same(await show(), ['Amy', 'Amy', 'Amy', 'Amy', 'Bob', 'Bob', '["nib"]', '["ink"]'])
      t.same(shop.takeLoads(), ['orders 1', 'user 1', 'user 1', 'user 1', 'user 1'])
    })
  })
}

t.test('a function may go by the value, and give several', async (t) => {
  const shop = await openShop(t, servers)
  const get = async (item) => {
    shop.loads.push(item)
    const rows = await shop.sql('SELECT u.* FROM users u JOIN orders ON u.id = user_id WHERE item = $1', [item])
    return rows.length === 0 ? undefined : rows
  }
  const buyers = shop.cache({ get, follows: { users: { id: (_, rows) => rows.map(({ id }) => id) } } })
  await shop.sql("INSERT INTO orders VALUES (30, 3, 'pen')")
  await buyers.getMany(['pen', 'ink', 'cap'])
  shop.takeLoads()
  await shop.sql("UPDATE users SET name = 'Cyd' WHERE id = 3")
  await buyers.caughtUp()
  await buyers.getMany(['pen', 'ink', 'cap'])
  t.same(shop.takeLoads(), ['cap', 'pen'], 'the remembered miss has no value to go by, and follows the whole table')
})

t.test('an instance that starts applies what happened while none was running, and no more', async (t) => {
  const shop = await openShop(t, servers)
  const first = await shop.app()
  await Promise.all([first.page('/cards/1'), first.page('/cards/2')])
  await first.app.close()
  await shop.sql("UPDATE users SET name = 'Amy' WHERE id = 1")
  shop.takeLoads()
  const { page } = await shop.app()
  t.same([await page('/cards/1'), await page('/cards/2')], ['Amy: pen', 'Bob: ink'])
  t.same(shop.takeLoads(), ['card 1', 'page 1', 'user 1'])
})

t.test('what an instance without follows has stored is not left stale', async (t) => {
  const shop = await openShop(t, servers)
  const older = shop.cache({ follows: undefined })
  const newer = shop.cache({ follows: { users: { id: (key) => key } } })
  await newer.caughtUp()
  await newer.get(2)
  await older.get(1)
  await newer.get(1)
  await shop.sql("UPDATE users SET name = 'Amy' WHERE id = 1")
  await newer.caughtUp()
  t.equal(await newer.get(1), 'Amy')
})

t.test('one instance applies a change to Redis, however many follow', async (t) => {
  const shop = await openShop(t, servers)
  const fleet = Array.from({ length: 5 }, () => shop.cache())
  await Promise.all(fleet.map((cache) => cache.get(1)))
  const listener = redis.client()
  const messages = []
  await listener.on('message', (_, text) => messages.push(text)).subscribe(`${shop.prefix}bus:0`)
  await shop.sql("UPDATE users SET name = 'Amy' WHERE id = 1")
  for (const cache of fleet) await cache.caughtUp()
  await listener.ping()
  t.equal(messages.filter((text) => text.includes('"key"')).length, 1)
  t.same(await Promise.all(fleet.map((cache) => cache.get(1))), Array(5).fill('Amy'))
})

t.test('an instance that has heard of a change keeps what it has loaded since', async (t) => {
  const shop = await openShop(t, servers)
  const [first, second] = [shop.cache(), listeningCache(shop)]
  await caughtUp(first, second)
  await second.get(1)
  await shop.sql("UPDATE users SET name = 'Amy' WHERE id = 1")
  await first.caughtUp()
  await second.heardAll(first)
  t.equal(await second.get(1), 'Amy')
  await second.caughtUp()
  t.equal(second.stats().layers[0].entries, 1)
})

t.test('an instance whose messages are late drops the entry when it reads the change', async (t) => {
  const shop = await openShop(t, servers)
  const { network, url } = await openNetwork(t, redis)
  const [first, second] = [shop.cache(), shop.cache({ redis: { url } })]
  await caughtUp(first, second)
  await second.get(1)
  t.teardown(network.stall(({ subscriber, toRedis }) => subscriber && !toRedis).release)
  await shop.sql("UPDATE users SET name = 'Amy' WHERE id = 1")
  await first.caughtUp()
  await second.caughtUp()
  t.equal(await second.get(1), 'Amy')
})

t.test('so does one whose messages are late for a derived cache alone', async (t) => {
  const shop = await openShop(t, servers)
  const [{ network, url }, elsewhere] = [await openNetwork(t, redis), await openNetwork(t, redis)]
  const cards = openCache(t, { name: 'cards', ttl: '1h', layers: shop.layers({ url }), get: (id) => second.get(id) })
  await cards.has(1)
  const messages = network.stall(({ subscriber, text }) => subscriber && text.includes('first held'))
  await cards.clear('first held')
  await eventually(messages.caught)
  const first = shop.cache({ redis: { url: elsewhere.url } })
  const second = listeningCache(shop, { url })
  await caughtUp(first, second)
  await second.heardAll(first)
  await cards.get(1)
  await shop.sql("UPDATE users SET name = 'Amy' WHERE id = 1")
  const stamps = elsewhere.network.stall(({ toRedis, text }) => toRedis && text.includes('\r\nstamp\r\n'))
  const clearing = first.caughtUp()
  await eventually(stamps.caught)
  await second.heardAll(openCache(t, { layers: shop.layers() }))
  t.equal(await cards.get(1), 'Ann', 'Redis refills memory')
  stamps.release()
  await clearing
  await second.heardAll(first)
  await second.caughtUp()
  t.equal(await cards.get(1), 'Amy')
  messages.release()
})

t.test('a store without a cursor is cleared by each instance, and emptied at the start', async (t) => {
  const shop = await openShop(t, servers)
  const layers = ['memory', mapStore()]
  const first = shop.cache({ layers })
  await first.getMany([1, 2])
  await shop.sql("UPDATE users SET name = 'Amy' WHERE id = 1")
  await first.caughtUp()
  t.same([await first.has(2), await first.get(1)], [true, 'Amy'])
  await first.close()
  await shop.sql("UPDATE users SET name = 'Bo' WHERE id = 2")
  t.equal(await shop.cache({ layers }).get(2), 'Bo')
})
