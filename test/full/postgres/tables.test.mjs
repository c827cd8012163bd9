// Partitions, migrations, poolers, large statements, and the upkeep of the log.
import { readFileSync } from 'node:fs'
import t from 'tap'
import { caughtUp, openShop } from '../../postgres/support.mjs'
import { eventually } from '../../support/helpers.mjs'
import { startPgBouncer, startPostgres } from '../../support/postgres.mjs'
import { startRedis } from '../../support/redis.mjs'

t.setTimeout(600_000)
const [postgres, redis] = await Promise.all([startPostgres(t), startRedis(t)])
const servers = { postgres, redis }

const PARTITIONED = `
  CREATE TABLE users (id int, name text) PARTITION BY RANGE (id);
  CREATE TABLE low PARTITION OF users FOR VALUES FROM (0) TO (10);
  CREATE TABLE high PARTITION OF users FOR VALUES FROM (10) TO (20);
  INSERT INTO users VALUES (1, 'Ann'), (2, 'Bob'), (11, 'Cy')`
const PLAIN = "CREATE TABLE users (id int, name text); INSERT INTO users VALUES (1, 'Ann'), (2, 'Bob')"
const tables = { users: ['id'] }

/** Returns a function that runs a statement, and resolves to the names and to the keys that were loaded again. */
async function watch (shop, keys) {
  const users = shop.cache()
  await users.getMany(keys)
  return async (text) => {
    shop.takeLoads()
    await shop.sql(text)
    await users.caughtUp()
    const names = (await users.getMany(keys)).map((name) => name ?? '-').join(' ')
    return [names, shop.takeLoads().map((load) => Number(load.slice(5))).sort((a, b) => a - b)]
  }
}

t.test('a partitioned table', async (t) => {
  const shop = await openShop(t, { ...servers, schema: PARTITIONED, tables })
  const all = [1, 2, 11, 12, 21]
  const after = await watch(shop, all)
  t.same(await after("UPDATE users SET name = 'Amy' WHERE id = 1"), ['Amy Bob Cy - -', [1]])
  t.same(await after("UPDATE high SET name = 'Cyd'"), ['Amy Bob Cyd - -', [11]], 'a write to a partition')
  t.same(await after('UPDATE users SET id = 12 WHERE id = 2'), ['Amy - Cyd Bob -', [2, 12]], 'a row that moves')
  t.same(await after('DELETE FROM high WHERE id = 12'), ['Amy - Cyd - -', [12]])
  t.same(await after('TRUNCATE high'), ['Amy - - - -', all])
  const attach = `CREATE TABLE later (name text, id int); INSERT INTO later VALUES ('Di', 21);
    ALTER TABLE users ATTACH PARTITION later FOR VALUES FROM (20) TO (30)`
  t.same(await after(attach), ['Amy - - - Di', all])
  t.same(await after("UPDATE later SET name = 'Dee'"), ['Amy - - - Dee', [21]])
  t.same(await after('TRUNCATE later'), ['Amy - - - -', all])
  t.same(await after('ALTER TABLE users DETACH PARTITION low'), ['- - - - -', all])
})

t.test('inheritance, MERGE, a column of another type, and a session without triggers', async (t) => {
  const schema = `${PLAIN}; CREATE TABLE staff () INHERITS (users)`
  const inherited = await openShop(t, { ...servers, tables, schema })
  t.same(await (await watch(inherited, [1, 3]))("INSERT INTO staff VALUES (3, 'Cy')"), ['Ann Cy', [3]])

  const shop = await openShop(t, { ...servers, tables, schema: PLAIN })
  const after = await watch(shop, [1, 2, 3])
  const merge = `MERGE INTO users USING (VALUES (1), (3)) AS given (id) ON users.id = given.id
    WHEN MATCHED THEN DELETE WHEN NOT MATCHED THEN INSERT VALUES (id, 'Cy')`
  const [{ version }] = await shop.sql("SELECT current_setting('server_version_num')::int AS version")
  const fallback = "DELETE FROM users WHERE id = 1; INSERT INTO users VALUES (3, 'Cy')"
  t.same(await after(version >= 150_000 ? merge : fallback), ['- Bob Cy', [1, 3]])
  t.same(await after('ALTER TABLE users ALTER name TYPE varchar USING upper(name)'), ['- BOB CY', [1, 2, 3]])
  t.same(await after('VACUUM ANALYZE'), ['- BOB CY', []])
  const admin = postgres.pool({ user: 'postgres', database: shop.database })
  await admin.query("SET session_replication_role = replica; UPDATE users SET name = 'Bo' WHERE id = 2")
  t.same(await after('SELECT 1'), ['- Bo CY', [2]])
})

t.test('writers go on when a followed column is renamed or dropped', async (t) => {
  for (const schema of [PLAIN, PARTITIONED]) {
    const shop = await openShop(t, { ...servers, schema, tables: { users: ['name'] } })
    const changes = shop.changes()
    await changes.caughtUp()
    const session = await shop.begin('COMMIT')
    const write = 'INSERT INTO users VALUES (5); UPDATE users SET id = 6 WHERE id = 5; DELETE FROM users WHERE id = 6'
    await session.query(write)
    await t.resolves(session.query(`ALTER TABLE users RENAME name TO title; ${write}`))
    await t.rejects(changes.caughtUp(), { code: 'ASC_ERR_CHANGES_SETUP', message: /no column "name"/ })
    await t.resolves(session.query(`ALTER TABLE users DROP title; ${write}`))
  }
})

t.test('through PgBouncer, which pools by transaction', async (t) => {
  const shop = await openShop(t, servers)
  const client = (await startPgBouncer(t, postgres)).pool({ database: shop.database })
  const fleet = await Promise.all([1, 2, 3].map(() => shop.app({ source: { client } })))
  for (let round = 0; round < 5; round++) {
    await client.query('UPDATE users SET name = $1 WHERE id = 1', [round])
    await caughtUp(...fleet)
    shop.takeLoads()
    for (const { page } of fleet) {
      t.same([await page('/cards/1'), await page('/cards/2')], [`${round}: pen`, 'Bob: ink'])
    }
  }
  t.same(shop.takeLoads(), ['card 1', 'page 1', 'user 1'])
})

t.test('an open transaction holds up the first install, but not the boot', async (t) => {
  const shop = await openShop(t, servers)
  const open = await shop.begin("UPDATE users SET name = 'Amy' WHERE id = 1")
  const { users, logs } = await shop.app({ redis: false, source: { interval: 20 } })
  await eventually(() => logs.some((line) => /cannot be read.*lock timeout/.test(line)))
  t.equal(await users.get(1), 'Ann')
  await open.query('COMMIT')
  await eventually(() => users.stats().changes.lag < Infinity)
  t.equal(await users.get(1), 'Amy')
})

t.test('one statement for a million rows logs little, and drops what follows its table', async (t) => {
  const partitioned = `${PARTITIONED}; CREATE TABLE rest PARTITION OF users DEFAULT`
  for (const [schema, rows] of [[PLAIN, 1_000_000], [partitioned, 200_000]]) {
    const shop = await openShop(t, { ...servers, schema: `${schema}; CREATE TABLE orders (user_id int)` })
    let largest = 0
    const query = async (...all) => {
      const result = await shop.pool.query(...all)
      largest = Math.max(largest, result.rows[0]?.answer?.length ?? 0)
      return result
    }
    const changes = shop.changes({ client: { query } })
    const users = shop.cache({ changes })
    const orders = shop.cache({ changes, name: 'orders', follows: { orders: true } })
    await Promise.all([users.get(rows), orders.get(1)])
    await shop.sql("INSERT INTO users SELECT id, 'many' FROM generate_series(100, $1) AS id", [rows])
    await changes.caughtUp()
    t.same([await users.get(rows), await orders.has(1)], ['many', true])
    const [{ size }] = await shop.sql("SELECT pg_total_relation_size('asc_changes')::int AS size")
    t.ok(size < 3e6 && largest < 1e6, `${size} bytes in the log, ${largest} read`)
  }
})

t.test('a stream of changes to rows that nobody cached flushes nothing, and does not grow Redis', async (t) => {
  const shop = await openShop(t, servers)
  const settings = { layers: shop.layers().slice(1), tags: () => ['a tag of the app'] }
  const shared = shop.cache(settings)
  const local = shop.cache({ redis: false, follows: { users: { id: (key) => key } } })
  const { page, ...app } = await shop.app()
  const readAll = () => Promise.all([shared.get(1), local.get(1), page('/cards/1')])
  await readAll()
  shop.takeLoads()
  for (let from = 1000; from < 61_000; from += 5000) {
    await shop.sql('INSERT INTO users SELECT generate_series($1::int, $1 + 4999)', [from])
    await caughtUp(shared, local, app)
  }
  t.same([await readAll(), shop.takeLoads()], [['Ann', 'Ann', 'Ann: pen'], []])
  t.ok(await redis.client().zcard(`${shop.prefix}t::test`) < 1100)
})

t.test('the log is pruned, but not past an open transaction; a cursor that it has passed drops all', async (t) => {
  const shop = await openShop(t, servers)
  const [behind, current] = [shop.cache({ name: 'behind' }), shop.cache()]
  await Promise.all([behind.getMany([1, 2, 3]), current.getMany([1, 2, 3])])
  const finds = async (query) => (await shop.sql(query)).length > 0
  // An instance prunes at its start, and then each minute.
  const letMinutesPass = async () => {
    await current.caughtUp()
    await shop.sql("UPDATE asc_changes_state SET marked_at = now() - interval '1 day', written = pg_current_xact_id()")
    shop.cache({ redis: false })
    await eventually(() => finds("SELECT FROM asc_changes_state WHERE marked_at > now() - interval '1 hour'"))
  }
  await shop.sql("UPDATE users SET name = 'Amy' WHERE id = 1")
  const open = await shop.begin("UPDATE users SET name = 'Bo' WHERE id = 2")
  await eventually(async () => {
    await letMinutesPass()
    return !await finds('SELECT FROM asc_changes WHERE keys IS NOT NULL')
  })
  await letMinutesPass()
  await open.query('COMMIT')
  await caughtUp(behind, current)
  t.same([await current.has(3), await current.getMany([1, 2])], [true, ['Amy', 'Bo']])
  t.same([await behind.has(3), await behind.getMany([1, 2])], [false, ['Amy', 'Bo']])
})

t.test('a log that somebody has emptied drops all', async (t) => {
  const shop = await openShop(t, servers)
  const after = await watch(shop, [1, 2])
  const removals = ['DELETE FROM asc_changes', 'TRUNCATE asc_changes', 'DELETE FROM asc_changes_state']
  for (const [name, removal] of removals.entries()) {
    t.same(await after(`UPDATE users SET name = '${name}' WHERE id = 1; ${removal}`), [`${name} Bob`, [1, 2]], removal)
    t.same(await after('SELECT 1'), [`${name} Bob`, []])
  }
})

t.test('the statement in the docs removes the log and the triggers', async (t) => {
  const page = readFileSync(new URL('../../../docs/postgres.md', import.meta.url), 'utf8')
  const shop = await openShop(t, { ...servers, schema: `${PARTITIONED}; CREATE TABLE orders (user_id int)` })
  await shop.changes().caughtUp()
  await t.rejects(shop.sql('DROP TABLE asc_changes'), { message: /other objects depend on it/ })
  await shop.sql(/`(DROP TABLE [^`]*)`/.exec(page)[1])
  t.same(await shop.sql(`SELECT relname FROM pg_class WHERE relname ~ '^asc_'
    UNION SELECT tgname FROM pg_trigger WHERE tgname ~ '^asc_'`), [])
  await t.resolves(shop.sql('DELETE FROM users; INSERT INTO orders VALUES (1)'))
  await t.resolves(shop.changes().caughtUp(), 'and it can be installed again')
})
