import { once } from 'node:events'
import { Redis } from 'ioredis'
import t from 'tap'
import { createCache, errorCodes, memoryLayer } from 'fastify-asc'
import { mapLayer, openCache } from '../../support/helpers.mjs'

t.test('durations', async (t) => {
  const cases = {
    '30s': 30_000,
    '5 min': 300_000,
    '1.5H': 5_400_000,
    60000: 60_000,
    ' 2 days ': 172_800_000,
    '1w': 604_800_000,
    '.5s': 500,
    '20000ms': 20_000,
    Infinity
  }
  for (const [ttl, milliseconds] of Object.entries(cases)) {
    const layer = mapLayer()
    await openCache(t, { ttl, layers: [layer] }).set('key', 1)
    const [[, , given]] = layer.calls
    t.ok(given <= milliseconds && given >= milliseconds - 400, `${ttl} gave ${given}`)
  }
})

t.test('a bad value names the cache, the option, what was given and what would do', async (t) => {
  const memory = memoryLayer()
  const client = new Redis({ lazyConnect: true, password: 'secret' })
  const cases = [
    [{ ttl: '5 parsecs' }, /^cache "users": option "ttl" is '5 parsecs'; expected a duration/],
    [{ ttl: -1 }, /is -1/], [{ ttl: NaN }, /is NaN/], [{ ttl: '' }, /is ''/], [{ ttl: null }, /is null/],
    [{ ttl: '-5s' }, /duration/],
    [{ timeout: 0 }, /"timeout".*above 0/], [{ softTimeout: true }, /"softTimeout"/],
    [{ refreshAhead: 80 }, /"refreshAhead".*fraction/], [{ jitter: '10%' }, /"jitter"/],
    [{ maxBatchSize: 0 }, /whole number/],
    [{ maxDepth: 1e6 }, /1 to 1000/], [{ get: 'findUser' }, /"get".*a function/], [{ clone: 'yes' }, /true or false/],
    [{ namespace: 1 }, /a string/], [{ logger: {} }, /info and warn/],
    [{ layers: 'memory' }, /an array of layers/], [{ layers: [undefined, true] }, /"layers\[1\]" is true/],
    [{ layers: [memoryLayer] }, /is a function/], [{ layers: [new Map()] }, /an instance of Map/],
    [{ layers: [client] }, /^(?!.*secret).*redisLayer\({ client }\)/],
    [{ layers: [{ get () {}, await: true }] }, /fromAbstractCache/],
    [{ layers: [{ use: 'memory', ttl: 'soon' }] }, /"layers\[0\].ttl"/],
    [{ layers: [memory, { use: memory }] }, /not in the list already/],
    [{ layers: [{ name: 'bad\r\nname', open () {} }] }, /"layers\[0\].name"/]
  ]
  for (const [options, message] of cases) {
    t.throws(() => createCache({ name: 'users', ...options }), { code: 'ASC_ERR_INVALID_OPTION', message })
  }
  t.throws(() => createCache(), { code: 'ASC_ERR_INVALID_OPTION', message: /"name"/ })
})

t.test('settings may come from the environment', async (t) => {
  const layers = ['', undefined, memoryLayer({ maxBytes: '64mb', maxEntries: '1000' }), false, null, 0]
  const numbers = { jitter: '0.1', maxBatchSize: '2', maxValueBytes: '1 kB', maxDepth: '5', refreshAhead: 'false' }
  const cache = openCache(t, { layers, ...numbers, clone: 'true', getMany: (keys) => keys.map(() => [keys.length]) })
  const values = await cache.getMany([1, 2, 3])
  t.same([values.flat(), values.some(Object.isFrozen)], [[2, 2, 1], false])
  await cache.set('large', 'x'.repeat(1024))
  t.match(cache.stats(), { entries: 3, layers: { length: 1 } })
  t.ok(Object.isFrozen(await openCache(t, { clone: 'false' }).get(1, () => [])))
})

t.test('text that is ambiguous gets a message that names the cause', async (t) => {
  for (const [options, message] of [
    [{ ttl: '' }, /set to nothing/], [{ ttl: 'undefined' }, /not set/], [{ ttl: NaN }, /pass the text/],
    [{ ttl: '"5m"' }, /quotes/], [{ ttl: '1mo' }, /write days/], [{ maxLoads: '1,000' }, /separator/],
    [{ maxLoads: '1.000' }, /separator/], [{ verify: '1%' }, /fraction/], [{ maxValueBytes: '64m' }, /'64mb'/]
  ]) t.throws(() => createCache({ name: 'users', ...options }), { code: 'ASC_ERR_INVALID_OPTION', message })
})

t.test('a misspelt name points to the right one', async (t) => {
  t.throws(() => createCache({ name: 'users', tll: 1 }), {
    code: 'ASC_ERR_UNKNOWN_OPTION',
    message: /cache "users": unknown option "tll"; did you mean "ttl"\?/
  })
  t.throws(() => createCache({ name: 'users', toString: 1 }), errorCodes.ASC_ERR_UNKNOWN_OPTION)
  t.throws(() => createCache({ name: 'users', layers: ['memroy'] }), {
    code: 'ASC_ERR_UNKNOWN_LAYER',
    message: /did you mean "memory"/
  })
})

t.test('the options of a call are checked', async (t) => {
  const cache = openCache(t)
  await t.rejects(cache.set('key', 1, { tll: 1 }), { code: 'ASC_ERR_UNKNOWN_OPTION' })
  await t.rejects(cache.get('key', () => 1, { ttl: 'soon' }), { code: 'ASC_ERR_INVALID_OPTION' })
  await t.rejects(cache.get('key', 'loader'), { code: 'ASC_ERR_INVALID_OPTION' })
  await t.rejects(cache.get('key', (_, { setTtl }) => setTtl(-1)), { code: 'ASC_ERR_INVALID_OPTION' })
  for (const tags of ['users', [7], [''], ['x'.repeat(9000)]]) {
    await t.rejects(cache.set('key', 1, { tags }), { code: 'ASC_ERR_INVALID_TAG' })
    await t.rejects(cache.clearTags(tags), { code: 'ASC_ERR_INVALID_TAG' })
  }
  await t.rejects(openCache(t, { tags: () => 'users' }).get('key', () => 1), { code: 'ASC_ERR_INVALID_TAG' })
})

t.test("the caller's options are left alone", async (t) => {
  const layers = Object.freeze([Object.freeze({ use: 'memory', ttl: '1s' })])
  const options = Object.freeze({ name: 'users', layers, ttl: undefined, refreshAhead: false, softTimeout: false })
  const cache = createCache(options)
  t.equal(await cache.get('key', () => 1), 1)
})

t.test('without a logger, a fault is a process warning', async (t) => {
  const warned = once(process, 'warning')
  await createCache({ name: 'users', maxValueBytes: 1 }).set('key', 'value')
  t.match(await warned, [{ name: 'FastifyAscWarning', message: /"users".*maxValueBytes/ }])
})
