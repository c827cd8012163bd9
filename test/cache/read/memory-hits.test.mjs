// `get` answers from a verdict that was noted when the entry was stored. These are all the ways in which that can end.
import fc from 'fast-check'
import t from 'tap'
import { ascPlugin, memoryLayer } from 'fastify-asc'
import { fakeClock, openApp, openCache, settle } from '../../support/helpers.mjs'

function counting (t, settings) {
  let loads = 0
  return openCache(t, { get: () => ++loads, ...settings })
}

const ENDS = {
  ttl: [{ ttl: 100 }],
  'ttl, although memory keeps the value for staleIfError': [{ ttl: 100, staleIfError: 1000 }],
  'the ttl of the call': [{ ttl: 1000, staleIfError: 1000 }, { ttl: 100 }],
  'the ttl of the layer': [{ ttl: 1000, layers: [{ use: memoryLayer(), ttl: 100 }] }]
}

for (const [name, [settings, options]] of Object.entries(ENDS)) {
  t.test(`a hit ends at ${name}, also while the event loop is blocked`, async (t) => {
    const clock = fakeClock(t)
    const cache = counting(t, settings)
    await cache.get('key', options)
    clock.stall(99)
    const before = cache.get('key')
    clock.stall(1)
    t.strictSame(await Promise.all([before, cache.get('key')]), [1, 2])
  })
}

t.test('a hit that is due for a refresh starts it', async (t) => {
  const clock = fakeClock(t)
  const cache = counting(t, { ttl: 100, refreshAhead: 0.5 })
  await cache.get('key')
  clock.stall(50)
  t.equal(await cache.get('key'), 1)
  await settle()
  t.equal(await cache.get('key'), 2)
})

/** The cache as the root context sees it, and as a child with the `inner` settings does. */
async function twoContexts (t, outer, inner) {
  let loads = 0
  const app = await openApp(t, { ...outer, caches: { test: { get: () => ++loads } } })
  const caches = [app.asc.cache('test')]
  await app.register(async (child) => {
    await child.register(ascPlugin, inner)
    caches.push(child.asc.cache('test'))
  })
  await app.ready()
  return caches
}

t.test('a context with a shorter ttl does not go by the verdict of the definition', async (t) => {
  const [root, strict] = await twoContexts(t, { ttl: 1000 }, { ttl: 100 })
  const clock = fakeClock(t)
  await root.get('key')
  clock.stall(100)
  t.strictSame([await root.get('key'), await strict.get('key')], [1, 2])
})

t.test('the definition\'s times hold for what a laxer context stored', async (t) => {
  for (const [outer, inner] of [
    [{ ttl: 100 }, { ttl: 1000 }],
    [{ ttl: 1000, layers: [{ use: 'memory', ttl: 100 }] }, { layers: ['memory'] }]
  ]) {
    await t.test(JSON.stringify(outer), async (t) => {
      const [root, lax] = await twoContexts(t, outer, inner)
      const clock = fakeClock(t)
      await lax.get('key')
      clock.stall(100)
      t.strictSame([await lax.get('key'), await root.get('key')], [1, 2])
    })
  }
})

t.test('a hit ends when the other instances have not been heard for maxLag', async (t) => {
  const clock = fakeClock(t)
  const shared = { name: 'shared', open: (host) => ({ get () {}, feed: { heardAt: host.now(), maxLag: 100 } }) }
  const cache = counting(t, { layers: ['memory', shared] })
  await cache.get('key')
  clock.stall(99)
  t.equal(await cache.get('key'), 1)
  clock.stall(1)
  t.equal(await cache.get('key'), 2)
})

t.test('a request remembers a hit', async (t) => {
  const app = await openApp(t, { caches: { test: {} } })
  app.get('/', async ({ diScope }) => {
    const first = await diScope.resolve('test').get('key')
    await app.asc.cache('test').set('key', 'new')
    return [first, await diScope.resolve('test').get('key')]
  })
  await app.asc.cache('test').set('key', 'old')
  t.strictSame((await app.inject('/')).json(), ['old', 'old'])
})

t.test('an entry that a large clearTags has yet to free is no hit', async (t) => {
  fakeClock(t)
  const cache = counting(t, { tags: () => ['all'] })
  for (let key = 0; key < 3000; key++) await cache.get(key)
  await cache.clearTags(['all'])
  t.ok(cache.stats().entries > 0)
  t.equal(await cache.get(2999), 3001)
})

t.test('what must be copied for each caller still is', async (t) => {
  const bytes = openCache(t, { get: () => Buffer.from('abc') })
  const clones = openCache(t, { get: () => ({}), clone: true })
  for (const cache of [bytes, clones]) {
    await cache.get('key')
    t.not(await cache.get('key'), await cache.get('key'))
  }
})

t.test('a remembered miss earns its place no faster than a value', async (t) => {
  const loads = []
  for (const value of [undefined, 'row']) {
    const layers = [memoryLayer({ maxEntries: 10 })]
    const cache = openCache(t, { notFoundTtl: '1m', layers, get: (key) => key % 2 === 0 ? value : key })
    for (const key of fc.sample(fc.nat(29), { seed: 1, numRuns: 2000 })) await cache.get(key)
    loads.push(cache.stats().loads)
  }
  t.equal(loads[0], loads[1])
})

t.test('a hit is counted, and protects its entry from eviction', async (t) => {
  const cache = counting(t, { layers: [memoryLayer({ maxEntries: 10 })] })
  for (let key = 0; key < 10; key++) await cache.get(key)
  await cache.get(0)
  t.has(cache.stats(), { hits: 1, layers: [{ hits: 1 }] })
  for (let key = 10; key < 20; key++) await cache.get(key)
  t.strictSame([await cache.has(0), await cache.has(1)], [true, false])
})
