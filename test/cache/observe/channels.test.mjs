import { channel, tracingChannel } from 'node:diagnostics_channel'
import { memoryLayer, redisLayer } from 'fastify-asc'
import t from 'tap'
import { eventually, fakeClock, openApp, openCache, origin, settle } from '../../support/helpers.mjs'
import { startRedis } from '../../support/redis.mjs'
import { listen } from './listen.mjs'

const from = { cache: 'test', namespace: '' }

function spans (t) {
  const events = []
  const names = ['start', 'end', 'asyncStart', 'asyncEnd', 'error']
  const handlers = Object.fromEntries(names.map((name) => [name, (load) => events.push([name, load])]))
  tracingChannel('fastify-asc:load').subscribe(handlers)
  t.teardown(() => { tracingChannel('fastify-asc:load').unsubscribe(handlers) })
  return events
}

t.test('read tells how each read was answered', async (t) => {
  const clock = fakeClock(t)
  const reads = listen(t, 'fastify-asc:read')
  const cache = openCache(t, { ttl: 1000, staleWhileRevalidate: 1000, get: () => 1 })
  const key = { page: 1n, since: new Date(0) }
  await Promise.all([cache.get(key), cache.get(key)])
  await cache.get(key)
  await clock.advance(1500)
  await cache.get(key)
  t.strictSame(reads, [
    { ...from, key, result: 'miss' },
    { ...from, key, result: 'shared' },
    { ...from, key, result: 'hit', layer: 'memory' },
    { ...from, key, result: 'stale', layer: 'memory' }
  ])
})

t.test('invalidate tells of each write', async (t) => {
  const changes = listen(t, 'fastify-asc:invalidate')
  const cache = openCache(t)
  await cache.set(1, 'one')
  await cache.clear(2)
  await cache.clearTags(['a'])
  await cache.clearAll()
  const local = { ...from, origin: 'local' }
  t.strictSame(changes, [
    { ...local, kind: 'key', key: 1 },
    { ...local, kind: 'key', key: 2 },
    { ...local, kind: 'tags', tags: ['a'] },
    { ...local, kind: 'all' }
  ])
})

t.test("and of another instance's", async (t) => {
  const { url } = await startRedis(t)
  const [one, two] = [1, 2].map(() => openCache(t, { layers: ['memory', redisLayer({ url, timeout: '10s' })] }))
  await Promise.all([one.has('a'), two.has('a')])
  const changes = listen(t, 'fastify-asc:invalidate')
  await one.clear(['a', 1])
  await eventually(() => changes.length > 1)
  t.strictSame(changes, ['local', 'remote'].map((origin) => ({ ...from, origin, kind: 'key', key: ['a', 1] })))
})

t.test('remove tells why an entry left memory', async (t) => {
  const clock = fakeClock(t)
  const removals = listen(t, 'fastify-asc:remove')
  const cache = openCache(t, { ttl: 1000, layers: [memoryLayer({ maxEntries: 1 })] })
  await cache.set('a', 1)
  await cache.set('b', 1)
  await cache.clear('b')
  await cache.set('c', 1)
  await clock.advance(2000)
  await cache.get('c')
  const expected = [['a', 'evicted'], ['b', 'cleared'], ['c', 'expired']]
  t.strictSame(removals, expected.map(([key, reason]) => ({ ...from, layer: 'memory', key, reason })))
})

t.test('events name the partition', async (t) => {
  const [reads, changes, removals] = ['read', 'invalidate', 'remove'].map((name) => listen(t, `fastify-asc:${name}`))
  const acme = openCache(t, { get: (id) => id }).partition('acme')
  await acme.get(1)
  await acme.clear(1)
  await acme.clearTags(['a', 'b'])
  await acme.clearAll()
  const within = { ...from, partition: 'acme' }
  t.strictSame(reads, [{ ...within, key: 1, result: 'miss' }])
  t.strictSame(removals, [{ ...within, key: 1, layer: 'memory', reason: 'cleared' }])
  const expected = [{ kind: 'key', key: 1 }, { kind: 'tags', tags: ['a', 'b'] }, { kind: 'all' }]
  t.strictSame(changes, expected.map((change) => ({ ...within, origin: 'local', ...change })))
})

t.test('responses are cleared by URL, or as dependents', async (t) => {
  const app = await openApp(t, { caches: { users: { get: (id) => id } } })
  app.get('/', { config: { asc: { response: true } } }, (request) => request.diScope.resolve('users').get('a'))
  await app.inject('/')
  const changes = listen(t, 'fastify-asc:invalidate')
  await app.asc.cache('users').clear('a')
  await app.asc.responses.clearUrl('/')
  t.strictSame(changes.map(({ cache, kind }) => [cache, kind]), [
    ['users', 'key'], ['asc.responses', 'dependency'], ['asc.responses', 'url']
  ])
})

t.test('a load is one span, however many wait for it', async (t) => {
  const events = spans(t)
  const acme = openCache(t, { getMany: (keys) => keys.map(String) }).partition('acme')
  await Promise.all([acme.get(1), acme.get(1), acme.get(2)])
  await acme.get(1)
  t.strictSame(events.map(([name]) => name), ['start', 'end', 'asyncStart', 'asyncEnd'])
  t.equal(new Set(events.map(([, load]) => load)).size, 1, 'every event has the same object')
  t.has(events[0][1], { ...from, partition: 'acme', keys: [1, 2] })
})

t.test('a span ends however its load fails', async (t) => {
  const clock = fakeClock(t)
  const events = spans(t)
  const cache = openCache(t, { timeout: 100 })
  const hang = () => new Promise(() => {})
  const endings = {
    throws: [() => { throw new Error('down') }, settle],
    'times out': [hang, () => clock.advance(100)],
    'is closed': [hang, () => settle().then(() => cache.close())]
  }
  for (const [how, [loader, end]] of Object.entries(endings)) {
    events.length = 0
    const [error] = await Promise.all([cache.get(how, loader).catch((error) => error), end()])
    t.strictSame(events.map(([name]) => name), ['start', 'end', 'error', 'asyncStart', 'asyncEnd'], how)
    t.equal(events[0][1].error, error)
  }
})

t.test('without a subscriber, nothing is published', async (t) => {
  const quiet = ['read', 'invalidate', 'remove', 'fault'].map((name) => channel(`fastify-asc:${name}`))
  const published = quiet.map((one) => t.capture(one, 'publish'))
  const traced = t.capture(Object.getPrototypeOf(tracingChannel('fastify-asc:load')), 'tracePromise')
  const cache = openCache(t, { layers: ['memory', { get () { throw new Error('down') } }], get: origin({ a: 1 }).get })
  await cache.get('a')
  await cache.get('a')
  await cache.clear('a')
  t.strictSame([...published, traced].flatMap((calls) => calls()), [])
})
