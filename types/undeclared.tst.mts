// An app that has added nothing to awilix's Cradle.
import Fastify, { type FastifyReply } from 'fastify'
import asc, { ascPlugin, redisLayer, type AscRouteOptions, type Cache, type CacheStats, type Key } from 'fastify-asc'
import { expect, test } from 'tstyche'

interface User { id: string, name: string }
declare const db: {
  findUser (id: string): Promise<User | undefined>
  findUsers (ids: string[]): Promise<Map<string, User>>
  saveUser (id: string, user: unknown): Promise<void>
}
declare const reply: FastifyReply
const app = Fastify()

test('the first app of the manual', async () => {
  await app.register(ascPlugin, {
    caches: { userCache: { ttl: '5m', get: (id: string) => db.findUser(id) } }
  })
  app.get<{ Params: { id: string } }>('/users/:id', (request, reply) => reply.cachedGet('userCache', request.params.id))
  app.put<{ Params: { id: string } }>('/users/:id', async (request) => {
    await db.saveUser(request.params.id, request.body)
    await request.diScope.resolve<Cache<string, User>>('userCache').clear(request.params.id)
    await app.asc.cache('userCache').clear(request.params.id)
    return { ok: true }
  })
  expect(asc).type.toBe(ascPlugin)
})

test('any name will do, and the value is unknown', () => {
  expect(reply.cachedGet('anything', 1)).type.toBe<Promise<unknown>>()
  expect(app.asc.cache('anything').get({ page: 1 })).type.toBe<Promise<unknown>>()
  expect(reply.cachedGet).type.not.toBeCallableWith('anything')
  expect(reply.cachedGet).type.not.toBeCallableWith('anything', undefined)
  expect(reply.cachedGet).type.not.toBeCallableWith('anything', null)
})

test('loaders say their own key', async () => {
  await app.register(ascPlugin, {
    caches: {
      one: {
        get: (id: string, { signal }) => expect(signal).type.toBe<AbortSignal>(),
        tags: (id: string, user: User) => [id, user.name]
      },
      many: {
        getMany: (ids: string[]) => db.findUsers(ids),
        onRemove: (id: string, reason) => expect(reason).type.toBe<'cleared' | 'expired' | 'evicted'>()
      },
      pages: { get: ({ page }: { page: number }) => page, partition: (request) => request.host },
      unsaid: { get: (key) => expect(key).type.toBe<Key>() }
    }
  })
})

test('an inline loader gives the value its type', () => {
  expect(reply.cachedGet(['report', 2026], async () => ({ total: 1 }))).type.toBe<Promise<{ total: number }>>()
  expect(reply.cachedGet('42' as string, db.findUser, { ttl: '1h' })).type.toBe<Promise<User>>()
  expect(reply.cachedGet({ page: 1 }, (key) => key.page)).type.toBe<Promise<number>>()
  expect(reply.cachedGet('k', async (): Promise<User | null> => null)).type.toBe<Promise<User | null>>()
  expect(reply.cachedGet).type.not.toBeCallableWith(42, db.findUser)

  expect(app.asc.get('42' as string, db.findUser)).type.toBe<Promise<User | undefined>>()
  expect(
    app.asc.get({ page: 1 }, async (key, { setTtl }) => { setTtl('1s'); return key.page })
  ).type.toBe<Promise<number>>()
  expect(app.asc.get('k', { ttl: 1 })).type.toBe<Promise<unknown>>()
  expect(app.asc.get).type.not.toBeCallableWith(42, db.findUser)
})

test('options are checked', () => {
  expect(app.register).type.toBeCallableWith(ascPlugin)
  expect(app.register).type.toBeCallableWith(ascPlugin, {
    ttl: process.env.TTL,
    layers: [{ use: 'memory', ttl: '30s' }, 'shared'],
    http: { privacy: 'public', expiresIn: 60 }
  })
  expect(app.register).type.not.toBeCallableWith(ascPlugin, { tll: '5m' })
  expect(app.register).type.not.toBeCallableWith(ascPlugin, { ttl: true })
  expect(app.register).type.not.toBeCallableWith(ascPlugin, { caches: { users: { tll: '5m' } } })
  expect(app.register).type.not.toBeCallableWith(ascPlugin, { caches: { users: db.findUser } })
  expect(app.register).type.not.toBeCallableWith(ascPlugin, { caches: { users: { scope: 'session' } } })
  expect(app.register).type.not.toBeCallableWith(ascPlugin, { partition: async () => 'tenant' })
  expect(app.register).type.not.toBeCallableWith(ascPlugin, { layers: 'memory' })
})

test('config.asc', () => {
  const handler = () => 'ok'
  app.get('/', {
    config: { asc: { response: { vary: ['accept-language'], query: ['page'], tags: (request) => [request.url] } } }
  }, handler)
  expect(app.get).type.toBeCallableWith('/', { config: { asc: { ttl: '1h', response: true } } }, handler)
  expect(app.get).type.toBeCallableWith('/', { config: { asc: false } }, handler)
  // Fastify infers a route's config from what is written, so unknown names pass there. `satisfies` finds them.
  expect<AscRouteOptions>().type.not.toBeAssignableFrom({ respones: true })
  expect(app.get).type.not.toBeCallableWith('/', { config: { asc: { ttl: true } } }, handler)
  expect(app.get).type.not.toBeCallableWith('/', { config: { asc: { response: { vary: 'accept' } } } }, handler)
})

test('the rest of fastify.asc, and the neighbours that the plugin registers', () => {
  expect(app.asc.report()).type.toBe<CacheStats[]>()
  expect(app.asc.responses.clearUrl('/')).type.toBe<Promise<void>>()
  expect(app.asc.clear).type.not.toBeCallableWith()
  expect(app.asc.clearTags).type.not.toBeCallableWith('tag')
  expect(app.asc).type.not.toHaveProperty('close')
  expect(reply.etag).type.toBeCallableWith('tag', 1000)
  expect(app).type.toHaveProperty('diContainer')
})

test('an HTTP/2 app takes the plugin too', async () => {
  const http2 = Fastify({ http2: true })
  await http2.register(ascPlugin, { partition: (request) => request.host })
  http2.get('/', (_, reply) => expect(reply.cachedGet('k', () => db.findUser('1'))).type.toBe<Promise<User>>())
})

test('fastify.asc.all, peek and clearMany', () => {
  expect(app.asc.all.clearTags(['shop'] as const)).type.toBe<Promise<void>>()
  expect(app.asc.all.clearAll()).type.toBe<Promise<void>>()
  expect(app.asc.all.clearTags).type.not.toBeCallableWith('shop')
  expect(app.asc.all).type.not.toHaveProperty('get')
  expect(app.asc.peek(['user', 1])).type.toBe<Promise<unknown>>()
  expect(app.asc.clearMany([1, '2'])).type.toBe<Promise<void>>()
})

test('the settings of a cache can be stated at every level, and come from the environment', () => {
  const settings = { version: 2, track: false, detached: true, maxLoads: 10, verify: 0.001, normalizeKey: Number }
  const { VERSION: version, LOADS: maxLoads, VERIFY: verify, TRACK: track, REDIS_URL: url } = process.env
  expect<AscRouteOptions>().type.toBeAssignableFrom(settings)
  expect(app.register).type.toBeCallableWith(ascPlugin, { ...settings, caches: { users: settings } })
  expect(app.register).type.toBeCallableWith(ascPlugin, { version, maxLoads, verify, track })
  expect(app.register).type.toBeCallableWith(ascPlugin, { layers: ['memory', url && redisLayer({ url })] })
  expect(app.register).type.toBeCallableWith(ascPlugin, { caches: { users: { keyOf: (user: User) => user.id } } })
  expect<AscRouteOptions>().type.not.toBeAssignableFrom({ version: true })
  expect<AscRouteOptions>().type.not.toBeAssignableFrom({ maxLoads: true })
  expect<AscRouteOptions>().type.not.toBeAssignableFrom({ verify: true })
  expect<AscRouteOptions>().type.not.toBeAssignableFrom({ detached: 0 })
  expect<AscRouteOptions>().type.not.toBeAssignableFrom({ keyOf: 'id' })
})

test('clearsUrl is for routes, and ignoreQuery for responses', () => {
  const handler = () => 'ok'
  expect(app.post).type.toBeCallableWith('/', { config: { asc: { clearsUrl: false } } }, handler)
  expect(app.post).type.not.toBeCallableWith('/', { config: { asc: { clearsUrl: 0 } } }, handler)
  expect(app.register).type.not.toBeCallableWith(ascPlugin, { clearsUrl: false })
  expect(app.get).type.toBeCallableWith('/', { config: { asc: { response: { ignoreQuery: ['utm_*'] } } } }, handler)
  expect(app.get).type.not.toBeCallableWith('/', { config: { asc: { response: { ignoreQuery: 'utm_*' } } } }, handler)
  expect(app.register).type.toBeCallableWith(ascPlugin, { response: { ignoreQuery: ['utm_*'] as const } })
})
