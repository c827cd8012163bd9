// Each program runs against the real asc 2.0.3 and against ours, and must give the expected result on both.
import Real from 'asc20'
import Ours from 'fastify-asc/asc'
import t from 'tap'
import { fakeClock, gate } from '../support/helpers.mjs'

function onBoth (name, expected, program) {
  for (const [which, ASC] of Object.entries({ 'asc 2.0.3': Real, ours: Ours })) {
    t.test(`${name}: ${which}`, async (t) => t.strictSame(await program(ASC, fakeClock(t)), expected))
  }
}

/** Resolves to the callback's arguments, with an error as its message. */
function call (cache, method, ...args) {
  return new Promise((resolve) => {
    return cache[method](...args, (...result) => resolve(result.map((one) => one instanceof Error ? one.message : one)))
  })
}

function layer (name, log, rows = {}) {
  return {
    get (key, done) {
      log.push(`${name}.get`)
      setImmediate(() => key in rows ? done(null, rows[key]) : done(new Error(`not in ${name}`)))
    },
    set (key, value, done) { log.push(`${name}.set`); rows[key] = value; setImmediate(done) },
    clear (key, done) { log.push(`${name}.clear`); delete rows[key]; done() }
  }
}

const answering = (...result) => ({ get: (key, done) => done(...result) })

onBoth('the four ways to name a loader', Array(4).fill([null, 'k!']), (ASC) => {
  const get = (key, done) => done(null, key + '!')
  return Promise.all(
    [get, [{ get }], { get }, { layers: [{ get }] }].map((params) => call(new ASC(params), 'get', 'k'))
  )
})

onBoth('a hit fills the layers above it, and then memory answers', [
  [null, 1], [null, 1], 'a.get b.get c.get a.set b.set'
], async (ASC) => {
  const log = []
  const cache = new ASC([layer('a', log), layer('b', log), layer('c', log, { k: 1 }), layer('d', log)])
  return [await call(cache, 'get', 'k'), await call(cache, 'get', 'k'), log.join(' ')]
})

onBoth('set and clear go through every layer', [
  [], [null, 1], [], ['not in b'], 'a.set b.set a.clear b.clear a.get b.get'
], async (ASC) => {
  const log = []
  const cache = new ASC([layer('a', log), layer('b', log)])
  return [
    await call(cache, 'set', 'k', 1),
    await call(cache, 'get', 'k'),
    await call(cache, 'clear', 'k'),
    await call(cache, 'get', 'k'),
    log.join(' ')
  ]
})

onBoth('concurrent calls share a walk and are answered in order; an error is not remembered', [
  [0, 1, 2], 'a.get a.get'
], async (ASC) => {
  const log = []
  const order = []
  const cache = new ASC([layer('a', log)])
  await Promise.all([0, 1, 2].map((index) => call(cache, 'get', { id: 1 }).then(() => order.push(index))))
  await call(cache, 'get', { id: 1 })
  return [order, log.join(' ')]
})

onBoth('memory keeps a value for 60 s by default', [1, 1, 2], async (ASC, clock) => {
  let loads = 0
  const cache = new ASC((key, done) => done(null, ++loads))
  const after = async (wait) => (await clock.advance(wait).then(() => call(cache, 'get', 'k')))[1]
  return [await after(0), await after(59_999), await after(1)]
})

onBoth('memory.ttl is checked, and may be Infinity', [
  'memory.ttl must be a number', 'memory.ttl must be >= 0', 'accepted'
], async (ASC) => {
  return ['5', -1, Infinity].map((ttl) => {
    try {
      return new ASC({ memory: { ttl }, get: (key, done) => done(null, 1) }) && 'accepted'
    } catch (error) {
      return error.message
    }
  })
})

onBoth('undefined and a promise are values', [[null, undefined], [null, undefined], true, 1], async (ASC) => {
  let loads = 0
  const promise = Promise.resolve()
  const cache = new ASC([{ get: (key, done) => { loads++; done() } }, answering(null, 'below')])
  await call(cache, 'set', 'p', promise)
  await call(cache, 'set', 'u', undefined)
  await call(cache, 'get', 'k')
  return [
    await call(cache, 'get', 'k'), await call(cache, 'get', 'u'), (await call(cache, 'get', 'p'))[1] === promise, loads
  ]
})

const NOT_ERRORS = {
  string: 'no',
  integer: 5,
  float: 0.5,
  boolean: true,
  object: {},
  array: [],
  date: new Date(),
  regex: /a/,
  function: () => {}
}
onBoth('something other than an Error ends the walk', Object.keys(NOT_ERRORS).map((type) => {
  return [`layer 2 failed to return an instance of Error, returned: ${type}`]
}), (ASC) => {
  return Promise.all(Object.values(NOT_ERRORS).map((error) => {
    return call(new ASC([answering(new Error()), answering(error), answering(null, 1)]), 'get', 'k')
  }))
})

onBoth('a failing set or clear is ignored', [[], [], [null, 1]], async (ASC) => {
  const fails = (...args) => args.at(-1)(new Error('no'))
  const cache = new ASC([{ get: fails, set: fails, clear: fails }, answering(null, 1)])
  return [await call(cache, 'set', 'k', 2), await call(cache, 'clear', 'k'), await call(cache, 'get', 'k')]
})

const later = (key, reply) => setImmediate(reply, null, 'later')
const LOADERS = [
  later,
  later.bind(null),
  (...args) => later(...args),
  async (...args) => { later(...args) },
  function () { later(arguments[0], arguments[1]) },
  (key, finish = () => {}) => later(key, finish),
  async (key, done = () => {}) => later(key, done),
  async (key, finish) => { later(key, finish) },
  (key, done) => Promise.resolve().then(() => later(key, done))
]
onBoth('a callback is waited for, however the function takes it and whatever it returns', LOADERS.map(() => {
  return [null, 'later']
}), (ASC) => {
  return Promise.all(LOADERS.map((get) => call(new ASC(get), 'get', 'k')))
})

onBoth('a get without a callback warms the cache', [[null, 1], 1], async (ASC, clock) => {
  let loads = 0
  const cache = new ASC((key, done) => setImmediate(done, null, ++loads))
  cache.get('k')
  await clock.advance(0)
  return [await call(cache, 'get', 'k'), loads]
})

onBoth('a callback that throws harms no other', [null, 1], async (ASC) => {
  const load = gate()
  const cache = new ASC((key, done) => load.then(() => done(null, 1)))
  cache.get('k', () => { throw new Error('thrown on purpose by a test') })
  load.open()
  return call(cache, 'get', 'k')
})
