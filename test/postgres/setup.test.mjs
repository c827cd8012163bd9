// Installing, and the errors that say what is missing.
import { createCache } from 'fastify-asc'
import { postgresChanges } from 'fastify-asc/postgres'
import t from 'tap'
import { mapLayer, openApp } from '../support/helpers.mjs'
import { startPostgres } from '../support/postgres.mjs'
import { openShop } from './support.mjs'

t.setTimeout(300_000)
const postgres = await startPostgres(t)
const SETUP = 'ASC_ERR_CHANGES_SETUP'
const client = { query: () => t.fail('nothing is asked before the start') }

t.test('bad options', async (t) => {
  const tables = { users: ['id'] }
  const refused = [
    undefined, { tables }, { client: {}, tables }, { client }, { client, tables: {} }, { client, tables: ['users'] },
    { client, tables: { users: 'id' } }, { client, tables: { 'a.b.c': [] } }, { client, tables: { users: ['\0'] } },
    { client, tables, interval: 0 }, { client, tables, install: 'perhaps' }
  ]
  for (const options of refused) t.throws(() => postgresChanges(options), { code: 'ASC_ERR_INVALID_OPTION' })
  t.throws(() => postgresChanges({ client, tables, pool: client }), { code: 'ASC_ERR_UNKNOWN_OPTION' })
  t.throws(() => postgresChanges({ client: 'postgres://app:secret@db', tables }), { message: /^(?!.*secret)/ })

  const changes = postgresChanges({ client, tables })
  const open = (settings) => () => createCache({ name: 'users', changes, ...settings })
  for (const follows of ['users', ['users'], { users: 1 }, { users: {} }, { users: { id: 'id' } }]) {
    t.throws(open({ follows }), { code: 'ASC_ERR_INVALID_OPTION', message: /"follows/ })
  }
  t.throws(open({ changes: client }), { code: 'ASC_ERR_INVALID_OPTION', message: /postgresChanges/ })
  t.throws(open({ changes: undefined, follows: { users: true } }), { code: SETUP, message: /Add changes:/ })
  t.throws(open({ follows: { user: true } }), { code: SETUP, message: /did you mean "users".*Add "user": \[\]/ })
  t.throws(open({ follows: { users: 'name' } }), { code: SETUP, message: /Add "users": \["id","name"\].*sql/ })
  t.throws(open({ follows: { users: 'id' }, layers: [mapLayer()] }), { code: 'ASC_ERR_LAYER_UNSUPPORTED' })

  const app = await openApp(t, { changes })
  app.get('/', { config: { asc: { response: true, follows: { orders: true } } } }, () => 'page')
  await t.rejects(app.ready(), { code: SETUP, message: /^route GET \/ follows table "orders"/ })
})

t.test('without the migration the boot fails, and a cache of its own refuses until it has run', async (t) => {
  const shop = await openShop(t, { postgres })
  const options = { redis: false, source: { install: false } }
  const error = { code: SETUP, message: /Run the migration in postgresChanges\(…\)\.sql/ }
  await t.rejects(shop.app(options), error)
  const users = shop.cache(options)
  await t.rejects(users.get(1), error)
  await t.rejects(users.clear(1), error)
  await postgres.run('psql', [postgres.urlOf(shop), '-v', 'ON_ERROR_STOP=1'], shop.changes().sql)
  t.equal(await users.get(1), 'Ann')
})

t.test('what no migration can put right', async (t) => {
  const shop = await openShop(t, { postgres })
  await shop.sql('CREATE VIEW names AS SELECT name FROM users')
  const start = (options) => shop.changes(options).caughtUp()
  await t.rejects(start({ tables: { Users: [] } }), { code: SETUP, message: /"Users" does not exist/ })
  await t.rejects(start({ tables: { users: ['ID'] } }), { code: SETUP, message: /has no column "ID"/ })
  await t.rejects(start({ tables: { names: [] } }), { code: SETUP, message: /is not a table/ })
  await t.rejects(start({ client: { query: async () => [] } }), { code: SETUP, message: /\{ rows \}/ })
})

t.test('installing can be repeated and raced, and keeps the columns of other apps', async (t) => {
  const shop = await openShop(t, { postgres })
  await Promise.all(Array.from({ length: 6 }, () => shop.changes().caughtUp()))
  const users = shop.cache({ redis: false })
  await users.getMany([1, 2])
  await Promise.all(Array.from({ length: 3 }, () => shop.sql(shop.changes().sql)))
  await users.caughtUp()
  t.equal(await users.has(1), true, 'a repeat changes nothing')

  await t.rejects(shop.changes({ tables: { users: ['name'] }, install: false }).caughtUp(), { message: /"name"/ })
  await shop.changes({ tables: { users: ['name'] } }).caughtUp()
  await users.caughtUp()
  await users.getMany([1, 2])
  await shop.sql("UPDATE users SET name = 'Amy' WHERE id = 1")
  await users.caughtUp()
  t.same([await users.has(2), await users.get(1)], [true, 'Amy'])
})

t.test('a trigger that is disabled or dropped later is reported, and loses nothing', async (t) => {
  const shop = await openShop(t, { postgres })
  const { users, logs, caughtUp } = await shop.app({ redis: false })
  const [{ tgname }] = await shop.sql("SELECT tgname FROM pg_trigger WHERE tgrelid = 'users'::regclass AND tgtype = 16")
  const faults = { disabled: 'ALTER TABLE users DISABLE TRIGGER USER', missing: `DROP TRIGGER ${tgname} ON users` }
  for (const [state, fault] of Object.entries(faults)) {
    await users.get(1)
    await shop.sql(`${fault}; UPDATE users SET name = '${state}'`)
    await t.rejects(caughtUp(), { code: SETUP, message: new RegExp(`of table users is ${state}. Run the migration`) })
    t.equal(await users.get(1), state)
    await shop.sql(shop.changes().sql)
    await caughtUp()
  }
  t.equal(logs.filter((line) => line.includes(SETUP)).length, 2)

  await users.get(1)
  await shop.sql(`${faults.disabled}; UPDATE users SET name = 'unseen'; ALTER TABLE users ENABLE TRIGGER USER`)
  await caughtUp()
  t.equal(await users.get(1), 'unseen', 'also when it was back before anyone looked')
})

t.test('writers need no grant, and readers are told theirs', async (t) => {
  const shop = await openShop(t, { postgres })
  await postgres.admin('CREATE ROLE other LOGIN')
  await shop.sql('GRANT SELECT, UPDATE ON users TO other')
  const other = postgres.pool({ user: 'other', database: shop.database })
  await t.rejects(shop.changes({ client: other }).caughtUp(), { code: SETUP, message: /as the owner of the tables/ })
  await shop.sql(shop.changes().sql)
  const { message } = await shop.changes({ client: other }).caughtUp().catch((error) => error)
  const users = shop.cache({ redis: false })
  await users.get(1)
  await other.query("SET search_path = ''; UPDATE public.users SET name = 'Amy'; RESET search_path")
  await users.caughtUp()
  t.equal(await users.get(1), 'Amy')
  await shop.sql(/run: (GRANT .*)/.exec(message)[1])
  await t.resolves(shop.changes({ client: other }).caughtUp())
})
