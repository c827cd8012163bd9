// Types of columns, spellings of keys, and names that need quoting.
import t from 'tap'
import { recorder } from '../support/helpers.mjs'
import { startPostgres } from '../support/postgres.mjs'
import { startRedis } from '../support/redis.mjs'
import { openShop } from './support.mjs'

t.setTimeout(300_000)
const [postgres, redis] = await Promise.all([startPostgres(t), startRedis(t)])

const UUID = 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'
const LARGE = '9007199254740993'
const ODD_TEXT = '~"a", {b}\\ \n\'; NULL é😀'

/** For each type: the keys of one row, the first as it is inserted, and the key of another row. */
const TYPES = {
  int: [[7, '7', 7n, '007', '+7', ' 7 '], 8],
  bigint: [[LARGE, BigInt(LARGE), `0${LARGE}`], '9007199254740992'],
  uuid: [[UUID, UUID.toUpperCase(), `{${UUID}}`, UUID.replaceAll('-', '')], UUID.replace('a', 'b')],
  text: [[ODD_TEXT], 'NULL'],
  varchar: [['7', 7], '007'],
  'char(4)': [['ab', 'ab  '], 'abc'],
  numeric: [['1.50', 1.5, '01.5'], 15],
  citext: [['Ann', 'ANN', 'ann'], 'Bob'],
  mood: [['glad'], 'sad'],
  positive: [[7, '07'], 8]
}

t.test('every key that the database takes for a row falls with it, and no other', async (t) => {
  const types = Object.keys(TYPES)
  const schema = `
    CREATE EXTENSION citext; CREATE TYPE mood AS ENUM ('glad', 'sad'); CREATE DOMAIN positive AS int CHECK (VALUE > 0);
    ${types.map((type) => `CREATE TABLE "of ${type}" (id ${type}, version int DEFAULT 1);`).join('')}`
  const tables = Object.fromEntries(types.map((type) => [`of ${type}`, ['id']]))
  const shop = await openShop(t, { postgres, redis, schema, tables })
  const changes = shop.changes()
  for (const [type, [keys, other]] of Object.entries(TYPES)) {
    const table = `of ${type}`
    await shop.sql(`INSERT INTO "${table}" (id) VALUES ($1), ($2)`, [keys[0], other])
    const get = async (key) => (await shop.sql(`SELECT version FROM "${table}" WHERE id = $1`, [key]))[0].version
    const cache = shop.cache({ name: type, changes, get, follows: { [table]: 'id' } })
    await cache.getMany([...keys, other])
    await shop.sql(`UPDATE "${table}" SET version = 2 WHERE id = $1`, [keys[0]])
    await changes.caughtUp()
    t.same(await cache.getMany(keys), keys.map(() => 2), type)
    t.equal(await cache.has(other), true, `${type}: the other row stays cached`)
  }
})

t.test('what cannot be tied to rows follows the whole table, and the log says so once', async (t) => {
  const schema = "CREATE TABLE events (id int, day date); INSERT INTO events VALUES (1, '2020-01-01')"
  const shop = await openShop(t, { postgres, redis, schema, tables: { events: ['id', 'day'] } })
  const changes = shop.changes()
  const cases = [
    ['day', 'January 1, 2020', /follows\.events\.day: values of its type/],
    ['id', { id: 1 }, /follows\.events\.id: a key is not a string or a number/],
    [{ id: (key) => key.missing }, 1, /did not return a string/],
    [{ id: async () => { throw new Error('late') } }, 1, /did not return a string/],
    [{ id: (key) => key.missing.id }, 1, /has thrown/]
  ]
  for (const [index, [events, key, warning]] of cases.entries()) {
    const logger = recorder()
    const cache = shop.cache({ name: `case ${index}`, changes, logger, follows: { events }, get: () => 'value' })
    for (let round = 0; round < 2; round++) {
      await cache.get(key)
      t.equal(await cache.has(key), true)
      await shop.sql('INSERT INTO events VALUES (2)')
      await changes.caughtUp()
      t.equal(await cache.has(key), false)
    }
    t.equal(logger.warnings.filter((line) => warning.test(line)).length, 1)
  }
})

t.test('normalizeKey is applied to the values of changed rows', async (t) => {
  const shop = await openShop(t, { postgres, redis, tables: { users: ['name'] } })
  const get = async (name) => (await shop.sql('SELECT id FROM users WHERE lower(name) = $1', [name]))[0].id
  const ids = shop.cache({ get, follows: { users: 'name' }, normalizeKey: (name) => name.toLowerCase() })
  await ids.getMany(['ANN', 'bob'])
  await shop.sql('UPDATE users SET id = 9 WHERE id = 1')
  await ids.caughtUp()
  t.same([await ids.has('bob'), await ids.get('Ann')], [true, 9])
})

t.test('names stay names', async (t) => {
  const quote = (name) => `"${name.replaceAll('"', '""')}"`
  const columns = ['Id', 'select', 'new', 'found', "it's \"$asc$\" $body$ %s %1$I \\ \n; --"]
  const odd = 'a.b"; DROP TABLE users; -- $asc$ %I \''
  const list = columns.map((column) => `${quote(column)} int`).join()
  const tables = { 'My Shop.Order': columns, [`"My Shop".${quote(odd)}`]: columns }
  const schema = `CREATE SCHEMA "My Shop"; CREATE TABLE "My Shop"."Order" (${list});
    CREATE TABLE "My Shop".${quote(odd)} (${list}) PARTITION BY LIST ("Id");
    CREATE TABLE part PARTITION OF "My Shop".${quote(odd)} DEFAULT`
  const shop = await openShop(t, { postgres, redis, schema, tables })
  const changes = shop.changes()
  for (const [place, sqlName] of ['"Order"', quote(odd)].entries()) {
    const table = Object.keys(tables)[place]
    const caches = columns.map((column) => {
      return shop.cache({ name: table + column, changes, follows: { [table]: column }, get: () => 'value' })
    })
    await Promise.all(caches.map((cache) => cache.getMany([0, 1, 2, 3, 4])))
    await shop.sql(`INSERT INTO "My Shop".${sqlName} VALUES (0, 1, 2, 3, 4)`)
    await changes.caughtUp()
    for (const [index, cache] of caches.entries()) {
      const held = await Promise.all([0, 1, 2, 3, 4].map((key) => cache.has(key)))
      t.same(held, held.map((_, key) => key !== index), columns[index].slice(0, 6))
    }
  }
})

t.test('the tags and the cursor in Redis keep their format', async (t) => {
  const shop = await openShop(t, { postgres, redis })
  const users = shop.cache({ follows: { users: 'id', orders: { user_id: (key) => key } } })
  await users.get('01')
  const client = redis.client()
  const entry = (await client.hgetBuffer(`${shop.prefix}e::test:01`, 'v')).toString('latin1', 61)
  t.equal(entry, String.raw`"f[\"users\",\"id\",951]"` + '\n' + String.raw`"f[\"orders\",\"user_id\",\"1\"]"J"Ann"`)
  const [key] = await client.keys(`${shop.prefix}c:*`)
  t.equal(key, `${shop.prefix}c::test:be465d764e44.redis`)
  t.match(await client.hget(key, 'cursor'), /^\["[\da-f-]{36}",\d+,\[[\d,]*\],\{("asc_log_\w{16}":"\w{16}",?){2}\}\]$/)
  t.ok(await client.pttl(key) > 0)
})
