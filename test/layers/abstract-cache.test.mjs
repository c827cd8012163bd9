import abstractCache from 'abstract-cache'
import abstractCacheRedis from 'abstract-cache-redis'
import { fromAbstractCache } from 'fastify-asc'
import t from 'tap'
import { fakeClock, gate, openApp, openCache, origin, recorder, settle, sleep } from '../support/helpers.mjs'
import { startRedis } from '../support/redis.mjs'

const redis = await startRedis(t)
const inspector = redis.client()
const onRedis = (segment) => abstractCacheRedis({ client: redis.client(), segment })

/** The real memory client, with the two optional methods. Each `start` waits for the next of `starts`. */
function startable (style, starts = []) {
  const log = []
  const start = async () => { log.push('start'); await starts.shift(); log.push('up') }
  const stop = async () => { await settle(); log.push('stop') }
  const byCallback = (work) => async (done) => { work().then(() => done(), done) }
  const client = Object.create(abstractCache())
  Object.assign(client, style === 'async' ? { start, stop } : { start: byCallback(start), stop: byCallback(stop) })
  return { log, client: style === 'wrapped' ? abstractCache({ useAwait: true, client }) : client }
}

for (const [name, client] of Object.entries({
  callbacks: abstractCache(),
  promises: abstractCache({ useAwait: true }),
  redis: onRedis('shapes')
})) {
  t.test(`${name}: a second cache finds the same value, with its age`, async (t) => {
    const value = { at: new Date(5), ids: new Set([1n]), bytes: Buffer.from('a'), text: '\ud800', none: undefined }
    const [one, other, strict] = ['1h', '1h', 20].map((ttl) => {
      return openCache(t, { layers: [fromAbstractCache(client)], ttl, jitter: 0.1 })
    })
    await one.get('\ud800', () => value)
    const found = await other.get('\ud800')
    t.strictSame(found, value)
    t.ok(Object.isFrozen(found))
    await sleep(30)
    t.equal(await strict.get('\ud800'), undefined)
    await one.clear('\ud800')
    t.equal(await other.has('\ud800'), false)
  })
}

t.test('entries land in the client\'s segment, with a whole and finite ttl', async (t) => {
  const cache = openCache(t, { layers: [fromAbstractCache(onRedis('mine'), { name: 'legacy' })] })
  await cache.set('a', 1, { ttl: 50_000.5 })
  await cache.set('b', 1, { ttl: Infinity })
  const [short, long] = await Promise.all((await inspector.keys('mine:*')).sort().map((key) => inspector.pttl(key)))
  t.ok(short > 0 && short <= 50_001)
  t.ok(long > 2 ** 41)
  t.match(cache.stats().layers, [{ name: 'legacy', errors: 0 }])
})

t.test('names, namespaces and partitions with ":" in them stay apart', async (t) => {
  const layers = [fromAbstractCache(abstractCache())]
  const places = [['a:b', 'c', 'd'], ['a', 'b:c', 'd'], ['a', 'b', 'c:d']].map(([namespace, name, key]) => {
    return [openCache(t, { layers, namespace, name }), key]
  })
  places.push([places[2][0].partition('p'), 'c:d'])
  for (const [index, [cache, key]] of places.entries()) await cache.set(key, index)
  t.strictSame(await Promise.all(places.map(([cache, key]) => cache.get(key))), [0, 1, 2, 3])
})

t.test('a foreign value is a reported miss, and is replaced', async (t) => {
  const client = abstractCache({ useAwait: true })
  const logger = recorder()
  const cache = openCache(t, { layers: [fromAbstractCache(client)], logger })
  for (const foreign of [{ secret: 1 }, 'secret', 'asc1secret', 'asc1J["secret"]', 'asc1J[0,"secret",1e99,0,0,0,0]']) {
    await client.set('asc::test:k', foreign, 60_000)
    t.equal(await cache.get('k', () => 'loaded'), 'loaded')
    t.equal(await cache.get('k'), 'loaded')
  }
  t.equal(cache.stats().layers[0].errors, 5)
  t.notMatch(logger.warnings.join(), 'secret')
})

t.test('a client that fails is passed over, and a clear reaches it later', async (t) => {
  const client = redis.client({ enableOfflineQueue: false, lazyConnect: true })
  await client.connect()
  const db = origin({ k: 'old' })
  const cache = openCache(t, {
    layers: [fromAbstractCache(abstractCache({ driver: { name: 'abstract-cache-redis', options: { client } } }))],
    get: db.get
  })
  await cache.get('k')
  await client.quit().then(() => new Promise((resolve) => client.once('end', resolve)))
  db.rows.k = 'new'
  await cache.clear('k')
  t.equal(await cache.get('k'), 'new')
  await client.connect()
  t.equal(await cache.get('k'), 'new')
})

t.test('an entry is forgotten in time, also by a client that rounds its ttl up', async (t) => {
  const real = abstractCache({ useAwait: true })
  const client = Object.assign(Object.create(real), { set: (key, value, ttl) => real.set(key, value, ttl + 60_000) })
  const [brief, patient] = [20, '1h'].map((ttl) => {
    return openCache(t, { ttl: '1h', layers: [{ use: fromAbstractCache(client), ttl }] })
  })
  await brief.set('k', 1)
  await sleep(30)
  t.equal(await patient.get('k'), undefined)
})

t.test('a write that was waiting for its turn does not start a stopped client', async (t) => {
  const { client, log } = startable('async')
  const hold = gate()
  client.delete = (key, done) => { hold.then(() => done()) }
  const cache = openCache(t, { layers: [fromAbstractCache(client)] })
  await cache.set('k', 1)
  const clears = Promise.allSettled([cache.clear('k'), cache.clear('k')])
  await cache.close()
  hold.open()
  await clears
  await settle()
  t.strictSame(log, ['start', 'up', 'stop'])
})

t.test('tags and clearAll are coded errors', async (t) => {
  const layers = [fromAbstractCache(abstractCache())]
  const unsupported = { code: 'ASC_ERR_LAYER_UNSUPPORTED' }
  t.throws(() => openCache(t, { layers, tags: () => ['x'] }), unsupported)
  const cache = openCache(t, { layers })
  await t.rejects(cache.set('k', 1, { tags: ['x'] }), unsupported)
  await t.rejects(cache.clearTags(['x']), unsupported)
  await t.rejects(cache.clearAll(), unsupported)
})

for (const style of ['async', 'callbacks', 'wrapped']) {
  t.test(`start and stop (${style}) run once for all the caches that share the client`, async (t) => {
    const up = gate()
    const { client, log } = startable(style, [up])
    const [one, other] = ['one', 'other'].map((name) => openCache(t, { name, layers: [fromAbstractCache(client)] }))
    const written = one.set('k', 1).then(() => log.push('set'))
    await settle()
    up.open()
    await written
    await one.close()
    await other.set('k', 2)
    t.equal(await other.get('k'), 2)
    const closing = other.close()
    await new Promise((resolve) => setImmediate(resolve))
    t.equal(await openCache(t, { name: 'one', layers: [fromAbstractCache(client)] }).get('k'), 1)
    await closing
    t.strictSame(log, ['start', 'up', 'set', 'stop', 'start', 'up'])
  })
}

t.test('an app starts and stops the client', async (t) => {
  const { client, log } = startable('async')
  const app = await openApp(t, {
    layers: ['memory', fromAbstractCache(client)],
    caches: { users: { get: (id) => id } }
  })
  app.get('/:id', (request, reply) => reply.cachedGet('users', request.params.id))
  t.equal((await app.inject('/7')).body, '7')
  await app.close()
  t.strictSame(log, ['start', 'up', 'stop'])
})

t.test('a start that failed is reported and tried again', async (t) => {
  const up = gate()
  const { client, log } = startable('callbacks', [up])
  const logger = recorder()
  const cache = openCache(t, { layers: [fromAbstractCache(client)], logger })
  await settle()
  up.fail(new Error('refused'))
  t.equal(await cache.get('k', () => 1), 1)
  t.equal(await cache.get('k'), 1)
  t.match(logger.warnings, [/refused/])
  t.strictSame(log, ['start', 'start', 'up'])
})

t.test('a start that hangs costs one timeout, and does not hold up close', async (t) => {
  const clock = fakeClock(t)
  const up = gate()
  const { client, log } = startable('async', [up])
  const cache = openCache(t, { layers: [fromAbstractCache(client)], timeout: 100 })
  await clock.advance(100)
  t.equal(await cache.get('k', () => 1), 1)
  await cache.close()
  up.open()
  await settle().then(settle)
  t.strictSame(log, ['start', 'up', 'stop'])
})

t.test('what is not a client is refused', async (t) => {
  for (const given of [undefined, abstractCache, new Map(), inspector]) {
    t.throws(() => fromAbstractCache(given), { code: 'ASC_ERR_INVALID_OPTION', message: /an abstract-cache client/ })
  }
  t.throws(() => fromAbstractCache(abstractCache(), { segment: 'a' }), { code: 'ASC_ERR_UNKNOWN_OPTION' })
  t.throws(() => openCache(t, { layers: [abstractCache()] }), { message: /fromAbstractCache\(client\)/ })
})
