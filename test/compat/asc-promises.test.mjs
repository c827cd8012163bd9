// Each program runs against the real asc 2.1.5 and against ours, and must give the expected result on both.
import { createRequire } from 'node:module'
import Real from 'asc21'
import Ours from 'fastify-asc/asc'
import t from 'tap'
import { fakeClock, gate, settle } from '../support/helpers.mjs'

function onBoth (name, expected, program) {
  for (const [which, ASC] of Object.entries({ 'asc 2.1.5': Real, ours: Ours })) {
    t.test(`${name}: ${which}`, async (t) => t.strictSame(await program(ASC, fakeClock(t)), expected))
  }
}

function layer (name, log, rows = {}) {
  return {
    rows,
    async get (key) { log.push(`${name}.get`); return this.rows[key] },
    async set (key, value) { log.push(`${name}.set`); this.rows[key] = value },
    async clear (key) { log.push(`${name}.clear`); delete this.rows[key] }
  }
}

const failing = (message) => async () => { throw new Error(message) }
const outcome = (promise) => promise.catch((error) => `rejected: ${error.message}`)

t.equal(createRequire(import.meta.url)('fastify-asc/asc'), Ours, 'require and import give the same class')

onBoth('a hit fills the layers above it, top down, and then memory answers', [
  1, 1, 'a.get b.get c.get a.set b.set'
], async (ASC) => {
  const log = []
  const cache = new ASC({ layers: [layer('a', log), layer('b', log), layer('c', log, { k: 1 }), layer('d', log)] })
  return [await cache.get('k'), await cache.get('k'), log.join(' ')]
})

onBoth('set and clear go through every layer, top down', [
  1, 'origin', 'a.set b.set a.clear b.clear a.get b.get a.set b.set'
], async (ASC) => {
  const log = []
  const cache = new ASC({ layers: [layer('a', log), layer('b', log)], get: async () => 'origin' })
  await cache.set('k', 1)
  const held = await cache.get('k')
  await cache.clear('k')
  return [held, await cache.get('k'), log.join(' ')]
})

onBoth('memory keeps a value for its ttl', [1, 1, 2], async (ASC, clock) => {
  let loads = 0
  const cache = new ASC({ memory: { ttl: 500 }, get: async () => ++loads })
  return [
    await cache.get('k'),
    await clock.advance(499).then(() => cache.get('k')),
    await clock.advance(1).then(() => cache.get('k'))
  ]
})

onBoth('without memory, only concurrent calls share a load', [[1, 1, 1], 2], async (ASC) => {
  let loads = 0
  const cache = new ASC({ memory: { disabled: true, ttl: 'not checked' }, get: async () => ++loads })
  return [await Promise.all([1, 2, 3].map(() => cache.get('k'))), await cache.get('k')]
})

onBoth('null, 0, false and "" are values, and undefined is a miss', [
  [null, 0, false, '', 'origin'], 'origin'
], async (ASC) => {
  const cache = new ASC({ layers: [{ get: async (index) => [null, 0, false, ''][index] }], get: async () => 'origin' })
  const found = await Promise.all([0, 1, 2, 3, 4].map(cache.get, cache))
  await cache.set(9, 'held')
  await cache.set(9, undefined)
  return [found, await cache.get(9)]
})

onBoth('values go by reference, whatever they are', [true, true, true, true, true, false], async (ASC) => {
  const circular = { get trap () { throw new Error('read') } }
  circular.self = circular
  const revoked = Proxy.revocable({}, {})
  revoked.revoke()
  const values = [
    circular,
    () => {},
    new (class Connection { inner = new URL('a:b') })(),
    Symbol('s'),
    [new Map([[1, new Set([Buffer.from('a')])]]), revoked.proxy]
  ]
  const cache = new ASC({ get: async (index) => values[index] })
  const same = values.map(async (value, index) => await cache.get(index) === value && await cache.get(index) === value)
  return [...await Promise.all(same), Object.isFrozen(circular)]
})

onBoth('keys are the same when their JSON is, and layers get the original', [
  [1, 1, 2, 3, 4, 4, 5, 6, 7, 8, 9], true
], async (ASC) => {
  const seen = []
  const cache = new ASC({ get: async (key) => seen.push(key) })
  const keys = [
    { a: 1, b: 2 },
    { a: 1, b: 2, c: undefined },
    { b: 2, a: 1 },
    null,
    new URL('a:b'),
    'a:b',
    undefined,
    1,
    '1',
    '__proto__',
    'x'.repeat(50_000)
  ]
  const found = []
  for (const key of keys) found.push(await cache.get(key))
  return [found, seen[0] === keys[0]]
})

onBoth('a key that JSON cannot hold rejects', 'rejected: Do not know how to serialize a BigInt', (ASC) => {
  return outcome(new ASC({ get: async () => 1 }).get(1n))
})

onBoth('a failing layer is passed over; if nothing is found, the last error is the answer', [
  1, 'rejected: second', 'rejected: first', undefined
], async (ASC) => {
  const miss = { get: async () => undefined }
  const ask = (...layers) => outcome(new ASC({ layers }).get('k'))
  return [
    await ask({ get: () => { throw new Error('at once') } }, { get: () => 1 }),
    await ask({ get: failing('first') }, { get: failing('second') }, miss),
    await ask({ get: failing('first') }, miss),
    await ask(miss, miss)
  ]
})

onBoth('a failing set or clear is ignored, and its layer is still read', [
  'first', 'second', 'b.set b.clear'
], async (ASC) => {
  const log = []
  const answers = ['first', 'second']
  const cache = new ASC({
    memory: { disabled: true },
    layers: [{ get: async () => answers.shift(), set: failing('set'), clear: failing('clear') }, layer('b', log)]
  })
  await cache.set('k', 1)
  const first = await cache.get('k')
  await cache.clear('k')
  return [first, await cache.get('k'), log.join(' ')]
})

onBoth('a layer may lack set or clear, and set never clears it', [2, 'a.set a.set b.clear a.get'], async (ASC) => {
  const log = []
  const cache = new ASC({ layers: [{ ...layer('a', log), clear: undefined }, { ...layer('b', log), set: 'no' }] })
  await Promise.all([cache.set('k', 1), cache.set('k', 2)])
  await cache.clear('k')
  return [await cache.get('k'), log.join(' ')]
})

onBoth('a loader has no deadline', 'late', async (ASC, clock) => {
  const load = gate()
  const answer = new ASC({ get: () => load }).get('k')
  await clock.advance(86_400_000)
  load.open('late')
  return answer
})

onBoth('memory answers while a slow layer is still being filled', [1, 1], async (ASC, clock) => {
  const write = gate()
  const cache = new ASC({ layers: [{ get: async () => undefined, set: () => write }], get: async () => 1 })
  const first = cache.get('k')
  await clock.advance(0)
  const second = await cache.get('k')
  write.open()
  return [await first, second]
})

onBoth('get resolves when the layers are filled, and a layer can read the cache meanwhile', [
  'filled with 1', 'answered'
], async (ASC) => {
  const log = []
  const set = async (key) => { log.push(`filled with ${await cache.get(key).finally(settle)}`) }
  const cache = new ASC({ layers: [{ get: async () => undefined, set }], get: async () => 1 })
  await cache.get('k')
  return [...log, 'answered']
})

onBoth('optional parameters get no callback', [undefined, 'default', 1, 1, 1, 'unused'].map(String), async (ASC) => {
  const loaders = [
    (key, options) => Promise.resolve(String(options)),
    async (key, mode = 'default') => mode,
    (...args) => args.length,
    function () { return arguments.length },
    async function (key, options) { return arguments.length }.bind(null), // eslint-disable-line no-extra-bind
    async (key, callback) => 'unused'
  ]
  return (await Promise.all(loaders.map((get) => new ASC({ get }).get('k')))).map(String)
})

onBoth('the class can be extended, and a layer can be patched later', 'patched!', async (ASC) => {
  class Loud extends ASC { async get (key) { return await super.get(key) + '!' } }
  const source = { get: async () => 'first' }
  const cache = new Loud({ layers: [source] })
  source.get = async () => 'patched'
  return cache.get('k')
})

const get = async () => 1
for (const [message, ...options] of [
  [
    'no caching layers provided',
    undefined,
    null,
    'text',
    {},
    { layers: [] },
    { layers: 'no', get: 'no', memory: { ttl: -1 } }
  ],
  [
    'layer 1 is not an object', { layers: [null] }, { layers: [get] }, { layers: [{ get }, 5], memory: { disabled: 1 } }
  ],
  ['layer 2 is missing get function', { layers: [{ get }, {}] }, { layers: [{ get }, { get: 1 }], memory: { ttl: 0 } }],
  [
    'memory.ttl must be a number and cannot be Infinity or NaN',
    { get, memory: { ttl: '5' } },
    { layers: [5], memory: { ttl: Infinity } }
  ],
  ['memory.ttl must be >= 0', { get, memory: { ttl: -1 } }],
  ['accepted', { get, memory: null, unknown: 1 }, { get, memory: { ttl: NaN } }, { get, memory: true }]
]) {
  onBoth(`the constructor: ${message}`, options.map(() => message), async (ASC) => options.map((given) => {
    try {
      return new ASC({ ...given, layers: given?.layers?.slice() }) && 'accepted'
    } catch (error) {
      return error.message
    }
  }))
}

onBoth(
  'the constructor needs options', 'rejected: no caching layers provided', (ASC) => outcome((async () => new ASC())())
)
