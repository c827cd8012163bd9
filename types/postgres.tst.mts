// Following PostgreSQL.
import { PGlite } from '@electric-sql/pglite'
import '@fastify/postgres'
import Fastify, { type FastifyRequest } from 'fastify'
import { ascPlugin, createCache, type AscRouteOptions, type StandaloneCache } from 'fastify-asc'
import { postgresChanges } from 'fastify-asc/postgres'
import { Pool } from 'pg'
import { expect, test } from 'tstyche'

interface Order { id: number, userId: number }
declare function findOrder (id: number): Promise<Order | undefined>
const tables = { users: ['id'], orders: ['id', 'user_id'] }
const changes = postgresChanges({ client: new PGlite(), tables, install: true, interval: '20ms' })
const app = Fastify()

test('postgresChanges takes any client that can query', () => {
  expect(postgresChanges).type.toBeCallableWith({ client: app.pg, tables })
  expect(postgresChanges).type.toBeCallableWith({ client: new Pool(), tables })
  expect(postgresChanges).type.not.toBeCallableWith({ client: 'postgres://127.0.0.1', tables })
  expect(postgresChanges).type.not.toBeCallableWith({ client: app.pg })
  expect(postgresChanges).type.not.toBeCallableWith({ client: app.pg, tables: ['users'] })
  expect(changes.sql).type.toBe<string>()
  expect(changes.caughtUp()).type.toBe<Promise<void>>()
})

test('createCache types the functions in follows by its loader', () => {
  const orders = createCache({
    name: 'orders',
    changes,
    get: findOrder,
    follows: { orders: { user_id: (id, order) => [id, order.userId] }, users: true }
  })
  expect(orders).type.toBe<StandaloneCache<number, Order>>()
  expect(createCache).type.not.toBeCallableWith({ name: 'orders', changes: app.pg })
  expect(createCache).type.not.toBeCallableWith({ name: 'orders', changes, follows: ['orders'] })
})

test('the plugin takes changes, and its caches follows', () => {
  const orderCache = { get: findOrder, follows: { orders: { user_id: (_: number, order: Order) => order.userId } } }
  expect(app.register).type.toBeCallableWith(ascPlugin, { changes, caches: { orderCache } })
  expect(app.register).type.toBeCallableWith(ascPlugin, { changes, follows: { orders: 'id', users: true } })
  expect(app.register).type.not.toBeCallableWith(ascPlugin, { changes, follows: 'orders' })
})

test("on a route, follows' functions get the request", () => {
  const asc: AscRouteOptions = {
    response: true,
    follows: {
      users: {
        id (request) {
          expect(request).type.toBe<FastifyRequest>()
          return request.host
        }
      }
    }
  }
  expect(app.get).type.toBeCallableWith('/', { config: { asc } }, () => 'ok')
})
