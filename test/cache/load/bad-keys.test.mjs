// Malformed ids from clients, against a real PostgreSQL, which fails a whole query for one of them.
import pg from 'pg'
import { DataTypes, Sequelize } from 'sequelize'
import t from 'tap'
import { aroundTransaction } from 'fastify-asc'
import { openApp, openCache } from '../../support/helpers.mjs'
import { startPostgres } from '../../support/postgres.mjs'

const postgres = await startPostgres(t)
const pool = new pg.Pool({ connectionString: postgres.url })
const sequelize = new Sequelize(postgres.url, { logging: false })
t.teardown(() => Promise.all([pool.end(), sequelize.close()]))
const User = sequelize.define('user', { name: DataTypes.TEXT }, { timestamps: false })
await sequelize.sync()
await User.bulkCreate([{ name: 'Ada' }, { name: 'Bo' }])

const select = async (ids) => (await pool.query('SELECT * FROM users WHERE id = any($1)', [ids])).rows
const LOADERS = {
  pg: select,
  Sequelize: (ids) => User.findAll({ where: { id: ids } }),
  'a wrapped error': (ids) => select(ids).catch((cause) => Promise.reject(new Error('Failed query', { cause })))
}

const users = (t, getMany) => openCache(t, { getMany, keyOf: (user) => user.id, timeout: '60s' })
const readAll = (cache, ids) => Promise.all(ids.map((id) => cache.get(id).then((user) => user?.name, () => 'failed')))

for (const [name, getMany] of Object.entries(LOADERS)) {
  t.test(`a key that the database refuses fails alone: ${name}`, async (t) => {
    const cache = users(t, getMany)
    const names = await readAll(cache, ['2', 'abc', '9', '1', '99999999999'])
    t.strictSame(names, ['Bo', 'failed', undefined, 'Ada', 'failed'])
    t.equal(await cache.has('2'), true)
  })
}

t.test('so does one that the loader refuses', async (t) => {
  for (const fields of [{ statusCode: 400 }, { name: 'CastError' }, { code: 'ER_WRONG', sqlState: '22007' }]) {
    const refusal = Object.assign(new Error('no id'), fields)
    const cache = users(t, (ids) => ids.includes('abc') ? Promise.reject(refusal) : select(ids))
    t.same(await readAll(cache, ['abc', '1']), ['failed', 'Ada'])
  }
})

t.test('a batch of bad keys costs a bounded number of queries', async (t) => {
  const cache = users(t, select)
  await t.rejects(cache.getMany(Array.from({ length: 200 }, (_, index) => `x${index}`)), { code: '22P02' })
  t.ok(cache.stats().loads <= 65)
})

t.test('a batch is not split for another failure, or in a transaction', async (t) => {
  const broken = users(t, () => pool.query('SELECT * FROM missing'))
  t.same([await readAll(broken, [1, 2]), broken.stats().loads], [['failed', 'failed'], 1])
  const cache = users(t, select)
  t.same([await aroundTransaction(() => readAll(cache, ['1', 'abc'])), cache.stats().loads], [['failed', 'failed'], 1])
})

t.test('a key that normalizeKey cannot read is answered with 400, without a query', async (t) => {
  const asked = []
  const get = (id) => asked.push(id)
  const caches = { small: { normalizeKey: Number, get }, large: { normalizeKey: BigInt, get } }
  const app = await openApp(t, { caches })
  app.get('/:name/:id', ({ params }, reply) => reply.cachedGet(params.name, params.id))
  for (const url of ['/small/abc', '/small/9007199254740993', '/small/Infinity', '/large/abc']) {
    t.match((await app.inject(url)).json(), { statusCode: 400, code: 'ASC_ERR_INVALID_KEY' }, url)
  }
  await app.inject('/small/007')
  await app.inject('/large/9007199254740993')
  t.strictSame(asked, [7, 9007199254740993n])
})
