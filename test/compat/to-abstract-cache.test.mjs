import { promisify } from 'node:util'
import fastifyCaching from '@fastify/caching'
import abstractCache from 'abstract-cache'
import { ascPlugin, fromAbstractCache, redisLayer, toAbstractCache } from 'fastify-asc'
import t from 'tap'
import { eventually, fakeClock, gate, mapLayer, openApp, openCache, origin } from '../support/helpers.mjs'
import { startRedis } from '../support/redis.mjs'

const redis = await startRedis(t)
const shared = (prefix) => ['memory', redisLayer({ url: redis.url, prefix, timeout: '5s' })]
const viaCallbacks = (client) => {
  return Object.fromEntries(['get', 'set', 'has', 'delete'].map((name) => [name, promisify(client[name].bind(client))]))
}

for (const [name, clientFor] of Object.entries({
  'the real memory client, for comparison': () => {
    return abstractCache({ useAwait: true, driver: { options: { segment: 'own' } } })
  },
  promises: (cache) => toAbstractCache(cache, { useAwait: true, segment: 'own' }),
  callbacks: (cache) => viaCallbacks(toAbstractCache(cache, { segment: 'own' })),
  'wrapped into promises': (cache) => {
    return abstractCache({ useAwait: true, client: toAbstractCache(cache, { segment: 'own' }) })
  },
  'wrapped into callbacks': (cache) => {
    return viaCallbacks(abstractCache({ client: toAbstractCache(cache, { useAwait: true, segment: 'own' }) }))
  }
})) {
  t.test(`the protocol: ${name}`, async (t) => {
    const client = clientFor(openCache(t, {}))
    t.strictSame([await client.get('a'), await client.has('a')], [null, false])
    const before = Date.now()
    await client.set('a', { list: [new Date(1)] }, 3_600_000)
    const { item, stored, ttl } = await client.get({ id: 'a', segment: 'own' })
    t.ok(stored >= before - 1 && stored <= Date.now() + 1)
    t.ok(ttl <= 3_600_000 && ttl >= 3_600_000 - (Date.now() - before) - 2)
    item.list.push(item.list[0].setTime(2))
    t.strictSame((await client.get({ id: 'a' })).item, { list: [new Date(1)] }, 'each get gives a copy')
    t.strictSame([await client.has('a'), await client.has({ id: 'a', segment: 'other' })], [true, false])
    await client.delete('a')
    t.equal(await client.get('a'), null)

    await client.set({ id: 7, segment: 's' }, false, 60_000)
    t.equal((await client.get({ id: '7', segment: 's' })).item, false, 'a number is the same id as its text')
  })
}

t.test('the ttl counts down, and has knows of expiry', async (t) => {
  const clock = fakeClock(t)
  const client = toAbstractCache(openCache(t, { ttl: 500, staleWhileRevalidate: '1h', staleIfError: '1h' }))
  await client.set('a', 1, 1000)
  await client.set('default', 1)
  await clock.advance(400)
  t.strictSame([(await client.get('a')).ttl, (await client.get('default')).ttl], [600, 100])
  await clock.advance(600)
  t.strictSame([await client.get('a'), await client.has('a')], [null, false])
})

t.test('segments and ids with ":" stay apart, and the loader is never called', async (t) => {
  const db = origin()
  const client = toAbstractCache(openCache(t, { get: db.get }))
  await client.set({ segment: 'a:b', id: 'c' }, 1, 1000)
  t.equal(await client.get({ segment: 'a', id: 'b:c' }), null)
  t.equal(db.loads, 0)
})

t.test('await, start and stop', async (t) => {
  const cache = openCache(t, { layers: shared('life:') })
  const client = toAbstractCache(cache)
  t.strictSame([client.await, toAbstractCache(cache, { useAwait: true }).await], [false, true])
  await promisify(client.start)()
  t.equal(cache.stats().layers[1].skipped, false)
  await client.stop()
  await t.rejects(client.get('a'), { code: 'ASC_ERR_CLOSED' })
})

t.test('bad input is a coded error, given to the callback if there is one', async (t) => {
  const cache = openCache(t, {})
  const client = toAbstractCache(cache)
  await client.set('a', 'kept', 60_000)
  for (const [code, ...args] of [
    ['KEY', null, 1, 5],
    ['KEY', { segment: 'a' }, 1, 5],
    ['OPTION', 'a', 1, -5],
    ['VALUE', 'a', () => {}, 5],
    ['VALUE', 'a', undefined, 5]
  ]) {
    await t.rejects(client.set(...args), { code: `ASC_ERR_INVALID_${code}` })
    await t.rejects(viaCallbacks(client).set(...args), { code: `ASC_ERR_INVALID_${code}` })
  }
  t.equal((await client.get('a')).item, 'kept')
  t.throws(() => toAbstractCache({}), { code: 'ASC_ERR_INVALID_OPTION' })
  t.throws(() => toAbstractCache(cache, { await: true }), { code: 'ASC_ERR_UNKNOWN_OPTION' })
})

t.test('set takes a callback in place of the ttl', async (t) => {
  const client = toAbstractCache(openCache(t, {}))
  await viaCallbacks(client).set('a', 1)
  t.equal((await client.get('a')).item, 1)
})

t.test('a set that nobody waits for cannot end the process', async (t) => {
  const warned = gate()
  toAbstractCache(openCache(t, {
    logger: { info () {}, warn: (_, message) => warned.open(message) }
  })).set('a', () => {}, 1000)
  t.match(await warned, /set failed/)
})

t.test('the last of two concurrent sets stays', async (t) => {
  for (const layers of [
    ['memory'], shared('race:'), ['memory', fromAbstractCache(abstractCache())], ['memory', mapLayer(), mapLayer()]
  ]) {
    const client = toAbstractCache(openCache(t, { layers }))
    await Promise.all([client.set('session', 1, 60_000), client.set('session', 2, 60_000)])
    t.equal((await client.get('session'))?.item, 2)
  }
})

t.test('as the cache of the real @fastify/caching, a tag holds on every instance', async (t) => {
  const [one, other] = await Promise.all([1, 2].map(async () => {
    const app = await openApp(t)
    await app.register(fastifyCaching, { cache: toAbstractCache(openCache(t, { layers: shared('etags:') })) })
    await app.register(ascPlugin)
    return app.get('/', (_, reply) => reply.etag('v1', 60_000).send('body'))
  }))
  const ask = (app, tag) => {
    return app.inject({ url: '/', headers: { 'if-none-match': tag } }).then((response) => response.statusCode)
  }
  t.strictSame([await ask(one, 'v1'), await ask(other, 'v1'), await ask(other, 'v0')], [200, 304, 200])
  t.equal(await ask(one, 'x'.repeat(10_000)), 200, 'a tag too long to be a key is a miss')
})

t.test('fastify.cache goes through the tiers of two instances', async (t) => {
  const [one, other] = await Promise.all([1, 2].map(() => openApp(t, { layers: shared('apps:') })))
  await promisify(one.cache.set)('k', { at: new Date(1) }, 3_600_000)
  const found = await promisify(other.cache.get)('k')
  t.strictSame(found.item, { at: new Date(1) })
  t.ok(found.ttl > 3_500_000 && found.ttl <= 3_600_000)
  await one.cache.stop()
  await one.cache.delete('k')
  await t.resolves(eventually(async () => await other.cache.get('k') === null))
})

t.test('a cache of the plugin can be given', async (t) => {
  const app = await openApp(t, { caches: { sessions: {} } })
  await toAbstractCache(app.asc).set('k', 1, 60_000)
  await toAbstractCache(app.asc.cache('sessions'), { segment: 's' }).set('k', 2, 60_000)
  t.strictSame([await app.asc.get(['default', 'k']), await app.asc.cache('sessions').get(['s', 'k'])], [1, 2])
})
