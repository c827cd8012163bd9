// An app that has declared its caches in awilix's Cradle.
import { fastifyAwilixPlugin, type Cradle } from '@fastify/awilix'
import { asClass, asFunction, createContainer } from 'awilix'
import Fastify, { type FastifyReply, type FastifyRequest } from 'fastify'
import { ascPlugin, redisLayer, type Cache, type CacheOptions, type Layer, type LoaderContext } from 'fastify-asc'
import { Redis } from 'ioredis'
import { expect, test } from 'tstyche'

interface User { id: string, name: string }
interface Query { page: number, sort?: 'name' | 'price' }
declare class UserRepository {
  find (id: string): Promise<User | undefined>
  findAll (ids: string[]): Promise<User[]>
  save (id: string, user: unknown): Promise<void>
}

declare module '@fastify/awilix' {
  interface Cradle {
    redis: Redis
    shared: Layer
    users: UserRepository
    untyped: ReturnType<typeof JSON.parse>
    userCache: Cache<string, User>
    pageCache: Cache<Query, string[]>
    adminOnly?: Cache<number, boolean | null>
  }
  interface RequestCradle {
    viewer: User
    rights: Cache<string, boolean>
  }
}

declare const db: UserRepository
declare const request: FastifyRequest
declare const reply: FastifyReply
declare function buildReport (): Promise<{ total: number }>
type ById = { Params: { id: string } }
const app = Fastify()

test('the first app of the manual', async () => {
  await app.register(ascPlugin, {
    caches: { userCache: { ttl: '5m', get: (id: string) => db.find(id) } }
  })
  app.get<ById & { Reply: User }>('/users/:id', (request, reply) => reply.cachedGet('userCache', request.params.id))
  app.put<ById>('/users/:id', async (request) => {
    await db.save(request.params.id, request.body)
    expect(request.diScope.resolve('userCache').clear(request.params.id)).type.toBe<Promise<void>>()
    return { ok: true }
  })
})

test('an app with a container of its own, Redis and a child context', async () => {
  const container = createContainer<Cradle>({ strict: true }).register({
    redis: asFunction(() => new Redis()).singleton().disposer((redis) => redis.quit()),
    shared: asFunction(({ redis }: Cradle) => redisLayer({ client: redis })).singleton(),
    users: asClass(UserRepository).singleton()
  })
  await app.register(fastifyAwilixPlugin, { container })
  await app.register(ascPlugin, {
    layers: [{ use: 'memory', ttl: '30s' }, 'shared'],
    ttl: '5m',
    caches: { userCache: { get: (id: string, { cradle }) => cradle.users.find(id) } }
  })
  await app.register(async (admin) => {
    await admin.register(ascPlugin, { layers: ['shared'], ttl: '2s' })
    admin.get<ById>('/users/:id', (request, reply) => reply.cachedGet('userCache', request.params.id))
  }, { prefix: '/admin' })
  app.get('/report', { config: { asc: { ttl: '1h' } } }, (_, reply) => reply.cachedGet(['report', 2026], buildReport))

  expect(app.register).type.toBeCallableWith(ascPlugin, { container })
  expect(app.register).type.toBeCallableWith(ascPlugin, {
    container: createContainer().register({ users: asClass(UserRepository) })
  })
  expect(app.register).type.not.toBeCallableWith(ascPlugin, { container: container.cradle })
})

test('every way to a cache knows its key and value', () => {
  expect(request.diScope.resolve('userCache').get('1')).type.toBe<Promise<User | undefined>>()
  expect(request.diScope.cradle.userCache.getMany(['1'])).type.toBe<Promise<Array<User | undefined>>>()
  expect(app.diContainer.resolve('userCache').partition('acme').get('1')).type.toBe<Promise<User | undefined>>()
  expect(app.asc.cache('pageCache').get({ page: 1 })).type.toBe<Promise<string[] | undefined>>()
  expect(reply.cachedGet('userCache', '1')).type.toBe<Promise<User>>()
  expect(reply.cachedGet('pageCache', { page: 1, sort: 'name' }, { ttl: '1s' })).type.toBe<Promise<string[]>>()
})

test('so does a cache that is optional, or declared for requests alone', () => {
  expect(reply.cachedGet('adminOnly', 1)).type.toBe<Promise<boolean | null>>()
  expect(reply.cachedGet('rights', 'edit')).type.toBe<Promise<boolean>>()
})

test('a wrong name, key or value does not compile', () => {
  expect(reply.cachedGet).type.not.toBeCallableWith('userCash', '1')
  expect(reply.cachedGet).type.not.toBeCallableWith('users', '1')
  expect(reply.cachedGet).type.not.toBeCallableWith('untyped', '1')
  expect(reply.cachedGet).type.not.toBeCallableWith('userCache', 1)
  expect(reply.cachedGet).type.not.toBeCallableWith('userCache', { page: 1 })
  expect(reply.cachedGet).type.not.toBeCallableWith('pageCache', { page: '1' })
  expect(app.asc.cache).type.not.toBeCallableWith('userCash')
  expect(app.asc.cache).type.not.toBeCallableWith('untyped')
  expect(request.diScope.resolve('userCash')).type.toBe<unknown>()

  const users = request.diScope.resolve('userCache')
  expect(users.get).type.not.toBeCallableWith(1)
  expect(users.get).type.not.toBeCallableWith('1', () => 'no user')
  expect(users.getMany).type.not.toBeCallableWith([1])
  expect(users.set).type.not.toBeCallableWith('1', { id: '1' })
  expect(users.clear).type.not.toBeCallableWith(1)
})

test('the declaration types the loaders', async () => {
  await app.register(ascPlugin, {
    caches: {
      userCache: {
        get (id, { cradle, previous }) {
          expect(id).type.toBe<string>()
          expect(previous).type.toBe<User | undefined>()
          return cradle.users.find(id)
        },
        getMany: (ids, { cradle }) => cradle.users.findAll(ids),
        tags: (_, user) => [user.name]
      },
      rights: { scope: 'request', get: (right, { cradle }) => cradle.viewer.name === right }
    }
  })
  expect(app.register).type.not.toBeCallableWith(ascPlugin, {
    caches: { userCache: { get: (id: number) => db.find(String(id)) } }
  })
  expect(app.register).type.not.toBeCallableWith(ascPlugin, { caches: { userCache: { get: async () => 'no user' } } })
  expect(app.register).type.not.toBeCallableWith(ascPlugin, {
    caches: { userCache: { getMany: async () => ['no user'] } }
  })
  expect(app.register).type.not.toBeCallableWith(ascPlugin, {
    caches: { userCache: { get: async (id: string) => { await db.find(id) } } }
  })
})

test('settings and loaders can be written apart from the registration', () => {
  const get = (id: string, { cradle }: LoaderContext<User, Cradle>) => cradle.users.find(id)
  const userCache: CacheOptions<string, User> = { ttl: '5m', get }
  expect(app.register).type.toBeCallableWith(ascPlugin, { caches: { userCache } })
  expect(app.register).type.not.toBeCallableWith(ascPlugin, { caches: { pageCache: userCache } })
})

test('inline loaders get the cradle', () => {
  expect(reply.cachedGet(['user', '1'], (_, { cradle }) => cradle.users.find('1'))).type.toBe<Promise<User>>()
  expect(
    app.asc.cache('userCache').get('1', (id, { cradle }) => cradle.users.find(id))
  ).type.toBe<Promise<User | undefined>>()
})

test('peek and clearMany know the key and value', () => {
  const users = request.diScope.resolve('userCache')
  expect(users.peek('1')).type.toBe<Promise<User | undefined>>()
  expect(app.asc.cache('pageCache').peek({ page: 1 })).type.toBe<Promise<string[] | undefined>>()
  expect(users.partition('acme').clearMany(['1'] as const)).type.toBe<Promise<void>>()
  expect(users.peek).type.not.toBeCallableWith(1)
  expect(users.clearMany).type.not.toBeCallableWith('1')
  expect(app.asc.cache('userCache').clearMany).type.not.toBeCallableWith([1])
})

test('so do keyOf, normalizeKey and follows', async () => {
  await app.register(ascPlugin, {
    caches: {
      userCache: {
        getMany: async (ids) => [...await db.findAll(ids), new Error('forbidden')],
        keyOf: (user) => user.id,
        normalizeKey: (id) => id.toLowerCase(),
        follows: { users: 'id', names: { name: (id, user) => [id, user.name] } }
      },
      pageCache: { follows: { products: true, pages: { number: (query) => query.page } } }
    }
  })
  const withUsers = (userCache: CacheOptions<string, User>) => userCache
  expect(withUsers).type.not.toBeCallableWith({ keyOf: (row: Query) => row.page })
  expect(withUsers).type.not.toBeCallableWith({ normalizeKey: Number })
  expect(withUsers).type.not.toBeCallableWith({ follows: { users: { id: (key: Query) => key.page } } })
})
