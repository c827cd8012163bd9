// Transactions of a real ORM on a real PostgreSQL. Sequelize finds the open transaction in the async context, so a
// loader that runs inside one reads rows that are not committed.
import { AsyncLocalStorage } from 'node:async_hooks'
import { DataTypes, Sequelize } from 'sequelize'
import t from 'tap'
import { aroundTransaction, redisLayer } from 'fastify-asc'
import { gate, openApp, openCache } from '../support/helpers.mjs'
import { cached } from '../support/http.mjs'
import { startPostgres } from '../support/postgres.mjs'
import { PATIENT, startRedis } from '../support/redis.mjs'

const storage = new AsyncLocalStorage()
// The part of a cls-hooked namespace that Sequelize uses.
Sequelize.useCLS({
  run: (work) => storage.run(new Map(storage.getStore()), () => work(storage.getStore())),
  bind: (work) => AsyncLocalStorage.bind(work),
  get: (key) => storage.getStore()?.get(key),
  set: (key, value) => storage.getStore().set(key, value)
})

const [postgres, redis] = await Promise.all([startPostgres(t), startRedis(t)])
const sequelize = new Sequelize(postgres.url, { logging: false })
t.teardown(() => sequelize.close())
const User = sequelize.define('user', { name: DataTypes.TEXT }, { timestamps: false })
await sequelize.sync()

const nameOf = async (id) => (await User.findByPk(id))?.name
const rename = (id, name) => User.update({ name }, { where: { id } })
const inTransaction = (work) => aroundTransaction(() => sequelize.transaction(work))
const rollBack = () => Promise.reject(new Error('rolled back'))

/** A user named Ada, a greeting that is built from the user, and a page that is built from the greeting. */
async function site (t, settings) {
  const { id } = await User.create({ name: 'Ada' })
  const layer = () => redisLayer({ url: redis.url, prefix: `user${id}:`, ...PATIENT })
  const app = await openApp(t, {
    layers: ['memory', layer()],
    ttl: '1h',
    timeout: '60s',
    caches: {
      users: { get: nameOf, ...settings },
      greetings: { get: async (id, { cradle }) => `Hello, ${await cradle.users.get(id)}` }
    }
  })
  app.get('/', cached(), () => app.asc.cache('greetings').get(id))
  await app.ready()
  const [users, greetings] = ['users', 'greetings'].map((name) => app.asc.cache(name))
  const stored = openCache(t, { name: 'users', layers: [layer()] })
  const seen = async () => [await users.get(id), await greetings.get(id), (await app.inject('/')).body]
  return { id, users, greetings, seen, inRedis: () => stored.get(id) }
}

const showing = (name) => [name, `Hello, ${name}`, `Hello, ${name}`]

/** Runs `work` outside any transaction, whoever calls it. */
const outside = AsyncLocalStorage.bind((work) => work())

t.test('with neither, a row that is rolled back stays cached', async (t) => {
  const { id, users, inRedis } = await site(t)
  await t.rejects(sequelize.transaction(async () => {
    await rename(id, 'Draft')
    await users.get(id)
    await rollBack()
  }), /rolled back/)
  t.strictSame([await nameOf(id), await inRedis()], ['Ada', 'Draft'])
})

t.test('a transaction reads its own rows, and nobody else does', async (t) => {
  const { id, users, greetings, seen, inRedis } = await site(t)
  await seen()
  await t.rejects(inTransaction(async () => {
    await rename(id, 'Draft')
    t.strictSame([await users.get(id), await greetings.get(id)], ['Draft', 'Hello, Draft'])
    t.strictSame(await outside(seen), showing('Ada'))
    await users.set(id, 'Draft')
    t.strictSame(await outside(seen), showing('Ada'))
    await rollBack()
  }), /rolled back/)
  t.strictSame([await seen(), await inRedis()], [showing('Ada'), 'Ada'])
})

t.test("a reader outside does not join a transaction's load", async (t) => {
  const [entered, held] = [gate(), gate()]
  const { id, users } = await site(t, {
    async get (id) {
      const name = await nameOf(id)
      if (name !== 'Draft') return name
      entered.open()
      await held
      return name
    }
  })
  const transaction = inTransaction(async () => {
    await rename(id, 'Draft')
    return await users.get(id)
  })
  await entered
  t.equal(await users.get(id), 'Ada')
  held.open()
  t.equal(await transaction, 'Draft')
})

for (const [name, invalidate] of Object.entries({
  clear: (users, id) => users.clear(id),
  set: (users, id) => users.set(id, 'Grace'),
  clearMany: (users, id) => users.clearMany([id]),
  clearTags: (users) => users.clearTags(['people']),
  clearAll: (users) => users.clearAll()
})) {
  t.test(`${name} before the commit holds after it, although a reader came between`, async (t) => {
    const { id, users, seen, inRedis } = await site(t, { tags: () => ['people'] })
    await inTransaction(async () => {
      await rename(id, 'Grace')
      await invalidate(users, id)
      t.strictSame([await outside(seen), await outside(inRedis)], [showing('Ada'), 'Ada'])
    })
    t.equal(await inRedis(), undefined)
    t.strictSame(await seen(), showing('Grace'))
  })
}

t.test('a clear within a savepoint holds after the outermost commit', async (t) => {
  const { id, users, seen } = await site(t)
  await inTransaction(async (transaction) => {
    await aroundTransaction(() => sequelize.transaction({ transaction }, async () => {
      await rename(id, 'Grace')
      await users.clear(id)
    }))
    t.strictSame(await outside(seen), showing('Ada'))
  })
  t.strictSame(await seen(), showing('Grace'))
})

t.test('two transactions whose reads would share a batch each get their own row', async (t) => {
  const getMany = (ids) => Promise.all(ids.map(nameOf))
  const { id, users } = await site(t, { get: undefined, getMany })
  const other = (await User.create({ name: 'Alan' })).id
  const written = [gate(), gate()]
  const names = await Promise.all([id, other].map((own, index) => inTransaction(async () => {
    await rename(own, `Draft ${index}`)
    written[index].open()
    await Promise.all(written)
    const names = await Promise.all([users.get(id), users.get(other)])
    await rename(own, 'Done')
    return names
  })))
  t.strictSame(names.map((seen, index) => seen[index]), ['Draft 0', 'Draft 1'])
  t.notMatch([names[0][1], names[1][0]].join(), /Draft/)
})

for (const [loader, settings] of Object.entries({
  get: {},
  getMany: { get: undefined, getMany: (ids) => Promise.all(ids.map(nameOf)) }
})) {
  t.test(`a detached ${loader} reads what is committed, and what is built on it still falls`, async (t) => {
    const { id, users, greetings, seen, inRedis } = await site(t, { detached: true, ...settings })
    await sequelize.transaction(async () => {
      await rename(id, 'Grace')
      t.strictSame([await nameOf(id), await greetings.get(id), await inRedis()], ['Grace', 'Hello, Ada', 'Ada'])
    })
    await users.clear(id)
    t.strictSame(await seen(), showing('Grace'))
  })
}
