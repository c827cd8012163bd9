// Apps that follow a small shop's database. They read its log only when asked, unless a test gives an `interval`, so
// that the order of events is the test's, and no stall of the machine makes an instance distrust its entries.
import Fastify from 'fastify'
import { ascPlugin, redisLayer } from 'fastify-asc'
import { postgresChanges } from 'fastify-asc/postgres'
import { openCache } from '../support/helpers.mjs'
import { PATIENT } from '../support/redis.mjs'

export const TABLES = { users: ['id'], orders: ['user_id'] }
export const SCHEMA = `
  CREATE TABLE users (id int PRIMARY KEY, name text);
  CREATE TABLE orders (id int PRIMARY KEY, user_id int REFERENCES users ON DELETE CASCADE ON UPDATE CASCADE, item text);
  INSERT INTO users VALUES (1, 'Ann'), (2, 'Bob'), (3, 'Cy');
  INSERT INTO orders VALUES (10, 1, 'pen'), (20, 2, 'ink');
`

let prefixes = 0

/** A new database on `postgres`, and keys of its own on `redis`. */
export async function openShop (t, { postgres, redis, schema = SCHEMA, tables = TABLES }) {
  const shop = new Shop(t, { postgres, redis, tables }, await postgres.createDatabase())
  await shop.sql(schema)
  return shop
}

class Shop {
  /** Each call of a loader or a handler, on any instance. */
  loads = []
  prefix = `shop${++prefixes}:`
  #t

  constructor (t, { postgres, redis, tables }, database) {
    this.#t = t
    Object.assign(this, { postgres, redis, tables, database })
    this.pool = postgres.pool({ database, idleTimeoutMillis: 1000 })
  }

  async sql (text, values) {
    return (await this.pool.query(text, values)).rows
  }

  /** Resolves to a connection on which `text` has run in a transaction that is still open. */
  async begin (text) {
    const client = await this.pool.connect()
    this.#t.teardown(() => client.release(true))
    await client.query(`BEGIN; ${text}`)
    return client
  }

  takeLoads () {
    return this.loads.splice(0).sort()
  }

  changes (options) {
    return postgresChanges({ client: this.pool, tables: this.tables, install: true, interval: '1h', ...options })
  }

  /** `options` are those of `redisLayer`, or `false` for memory alone. */
  layers (options = {}) {
    if (options === false) return ['memory']
    const place = options.client === undefined ? { url: this.redis.url } : {}
    return ['memory', redisLayer({ ...place, prefix: this.prefix, ...PATIENT, ...options })]
  }

  userName = async (id) => {
    this.loads.push(`user ${id}`)
    return (await this.sql('SELECT name FROM users WHERE id = $1', [id]))[0]?.name
  }

  itemsOf = async ({ userId }) => {
    this.loads.push(`orders ${userId}`)
    return (await this.sql('SELECT item FROM orders WHERE user_id = $1 ORDER BY id', [userId])).map(({ item }) => item)
  }

  /** A cache outside Fastify. By default it holds the users' names. */
  cache ({ redis, source, changes = this.changes(source), ...settings } = {}) {
    const defaults = { ttl: '1h', notFoundTtl: '1h', follows: { users: 'id' }, get: this.userName }
    const cache = openCache(this.#t, { ...defaults, layers: this.layers(redis), changes, ...settings })
    return Object.assign(cache, { caughtUp: () => changes.caughtUp() })
  }

  /** An app whose page `/cards/:id` is built from a derived cache, which is built from two that follow tables. */
  async app ({ redis, source, changes = this.changes(source), users, routes, ...settings } = {}) {
    const logs = []
    const app = Fastify({ logger: { level: 'info', stream: { write: (line) => logs.push(JSON.parse(line).msg) } } })
    this.#t.teardown(() => app.close())
    const card = async (id, { cradle }) => {
      this.loads.push(`card ${id}`)
      return `${await cradle.users.get(id)}: ${await cradle.orders.get({ userId: id })}`
    }
    await app.register(ascPlugin, {
      layers: this.layers(redis),
      changes,
      ttl: '1h',
      caches: {
        users: { follows: { users: 'id' }, get: this.userName, notFoundTtl: '1h', ...users },
        orders: { follows: { orders: { user_id: (key) => key.userId } }, get: this.itemsOf },
        cards: { get: card }
      },
      ...settings
    })
    app.get('/cards/:id', { config: { asc: { response: true } } }, (request) => {
      this.loads.push(`page ${request.params.id}`)
      return app.asc.cache('cards').get(request.params.id)
    })
    await routes?.(app)
    await app.ready()
    return {
      app,
      logs,
      users: app.asc.cache('users'),
      cards: app.asc.cache('cards'),
      caughtUp: () => changes.caughtUp(),
      page: async (url) => (await app.inject(url)).body
    }
  }
}

export function caughtUp (...instances) {
  return Promise.all(instances.map((instance) => instance.caughtUp()))
}
