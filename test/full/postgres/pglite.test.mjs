import { PGlite } from '@electric-sql/pglite'
import { postgresChanges } from 'fastify-asc/postgres'
import t from 'tap'
import { openCache } from '../../support/helpers.mjs'
import { SCHEMA, TABLES } from '../../postgres/support.mjs'

t.setTimeout(300_000)

t.test('PGlite is followed, also while a transaction holds its one session', async (t) => {
  const db = new PGlite()
  t.teardown(() => db.close())
  await db.exec(SCHEMA)
  const changes = postgresChanges({ client: db, tables: TABLES, install: true, interval: '1h' })
  const get = async (id) => (await db.query('SELECT name FROM users WHERE id = $1', [id])).rows[0].name
  const users = openCache(t, { changes, follows: { users: 'id' }, get })
  await users.getMany([1, 2])
  let waiting
  await db.transaction(async (transaction) => {
    await transaction.query("UPDATE users SET name = 'Amy' WHERE id = 1")
    waiting = changes.caughtUp()
  })
  await waiting
  t.same([await users.getMany([1, 2]), users.stats().loads], [['Amy', 'Bob'], 3])
})
