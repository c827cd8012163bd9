// Where ours departs from asc on purpose.
import { execFile } from 'node:child_process'
import { once } from 'node:events'
import { promisify } from 'node:util'
import Real from 'asc21'
import ASC from 'fastify-asc/asc'
import t from 'tap'
import { fakeClock, gate, origin, settle } from '../support/helpers.mjs'

/** The bug is shown on the real package too, so that the program is known to provoke it. */
function fixes (bug, { real, ours }, program) {
  t.test(`asc 2.1.5 ${bug}`, async (t) => t.strictSame(await program(Real, fakeClock(t)), real))
  t.test('and ours does not', async (t) => t.strictSame(await program(ASC, fakeClock(t)), ours))
}

/** The next call of a method waits for the gate in `holds`. */
function slowLayer () {
  const rows = new Map()
  const holds = {}
  const pause = (name) => [holds[name], delete holds[name]][0]
  return {
    rows,
    holds,
    get: async (key) => rows.get(key),
    set: async (key, value) => { await pause('set'); rows.set(key, value) },
    clear: async (key) => { await pause('clear'); rows.delete(key) }
  }
}

fixes('remembers a miss and an error for ever', { real: [undefined, 'down'], ours: [1, 2] }, async (ASC) => {
  const db = origin({ b: new Error('down') })
  const cache = new ASC({ get: db.get })
  const ask = () => Promise.all(['a', 'b'].map((key) => cache.get(key).catch((error) => error.message)))
  await ask()
  Object.assign(db.rows, { a: 1, b: 2 })
  return ask()
})

for (const [method, ...args] of [['clear'], ['set', 'new']]) {
  fixes(`lets a load in flight undo ${method}`, {
    real: ['old', 'old', 'old'],
    ours: ['old', 'new', 'new']
  }, async (ASC) => {
    const db = origin({ k: 'old' })
    const layer = slowLayer()
    const cache = new ASC({ layers: [layer], get: db.get })
    const hold = db.hold()
    const early = cache.get('k')
    await hold.entered
    db.rows.k = 'new'
    await cache[method]('k', ...args)
    hold.open()
    return [await early, await cache.get('k'), layer.rows.get('k')]
  })
}

fixes('lets a slow fill land after a clear', { real: 'old', ours: undefined }, async (ASC) => {
  const layer = slowLayer()
  const write = layer.holds.set = gate()
  const cache = new ASC({ layers: [layer], get: async () => 'old' })
  const work = [cache.get('k'), settle().then(() => cache.clear('k'))]
  await settle().then(settle)
  write.open()
  await Promise.all(work)
  return layer.rows.get('k')
})

fixes('refills memory from a layer that is being cleared', { real: 'old', ours: 'new' }, async (ASC) => {
  const layer = slowLayer()
  layer.rows.set('k', 'old')
  const removal = layer.holds.clear = gate()
  const cache = new ASC({ layers: [layer], get: async () => 'new' })
  const work = [cache.clear('k'), settle().then(() => cache.get('k'))]
  await settle().then(settle)
  removal.open()
  await Promise.all(work)
  return cache.get('k')
})

fixes('lets a slow set overwrite a later one', { real: 1, ours: 2 }, async (ASC) => {
  const layer = slowLayer()
  const write = layer.holds.set = gate()
  const cache = new ASC({ layers: [layer] })
  const work = [cache.set('k', 1), cache.set('k', 2)]
  await settle()
  write.open()
  await Promise.all(work)
  return layer.rows.get('k')
})

fixes('changes the array of layers', { real: 3, ours: 1 }, async (ASC) => {
  const layers = [slowLayer()]
  await new ASC({ layers, get: async () => 1 }).get('k')
  return layers.length
})

fixes('takes no ttl and 0 as 1 s', { real: [1, 2], ours: [2, 1] }, (ASC, clock) => {
  const loadsAfter = async (wait, memory) => {
    let loads = 0
    const cache = new ASC({ memory, get: async () => ++loads })
    await cache.get('k')
    await clock.advance(wait)
    return cache.get('k')
  }
  return loadsAfter(0, { ttl: 0 }).then(async (first) => [first, await loadsAfter(59_999)])
})

t.test('a ttl of 2^31 ms holds', async (t) => {
  const clock = fakeClock(t)
  const db = origin({ k: 1 })
  const cache = new ASC({ memory: { ttl: 2 ** 31 }, get: db.get })
  await cache.get('k')
  await clock.advance(60_000)
  await cache.get('k')
  t.equal(db.loads, 1)
})

t.test('memory is bounded, also for values inside instances', async (t) => {
  const bytes = Buffer.alloc(2 ** 20)
  class Row { fields = { list: [new Map([[1, bytes]])] } }
  const cache = new ASC({ get: async () => undefined })
  const keys = [...Array(200).keys()]
  for (const key of keys) await cache.set(key, new Row())
  const held = (await Promise.all(keys.map((key) => cache.get(key)))).filter(Boolean).length
  t.ok(held > 32 && held <= 64, `${held} values of 1 MiB are held`)
})

t.test('a connection that all values share is not counted for each', async (t) => {
  const connection = new (class Connection { buffer = Buffer.alloc(2 ** 26) })()
  const row = new (class Row { options = { connection } })()
  const cache = new ASC({ get: async () => undefined })
  await cache.set('k', row)
  t.equal(await cache.get('k'), row)
})

t.test('memory does not keep the process alive', async (t) => {
  const program = `new (require('fastify-asc/asc'))({ memory: { ttl: 1e9 }, get: async () => 'ended' })
    .get(1).then(console.log)`
  const { stdout } = await promisify(execFile)(process.execPath, ['-e', program], {
    cwd: import.meta.dirname,
    timeout: 30_000
  })
  t.equal(stdout, 'ended\n')
})

t.test('a key that JSON cannot hold fails each method, in the way that it was called', async (t) => {
  const cache = new ASC({ get: async () => 1 })
  await t.rejects(cache.set(1n, 1), TypeError)
  t.type(await new Promise((resolve) => cache.clear(1n, resolve)), TypeError)
  t.type(await new Promise((resolve) => cache.get(1n, resolve)), TypeError)
})

t.test('what the callback of get throws becomes a warning', async (t) => {
  const error = new Error('thrown on purpose by a test')
  new ASC(async () => 1).get('k', () => { throw error })
  t.equal((await once(process, 'warning'))[0], error)
})

t.test('promises and callbacks mix, in layers and in calls', async (t) => {
  const bound = (async (key) => undefined).bind(null) // eslint-disable-line no-extra-bind
  const written = []
  const layers = [
    { get: key => undefined },
    { get: bound },
    { get: async (key, { retries } = { retries: [1, ')'] }) => undefined },
    { get: async (key, done) => { throw new Error(typeof done) } },
    {
      get: (key, /* error, value */ done) => setImmediate(done, new Error('miss')),
      set: (key, value, end) => { written.push(value); end() }
    },
    { get: (k, d) => setImmediate(() => d(null, k)) }
  ]
  const cache = new ASC(layers)
  t.equal(await cache.get('a'), 'a')
  t.strictSame(await new Promise((resolve) => cache.get('b', (...result) => resolve(result))), [null, 'b'])
  t.strictSame(written, ['a', 'b'])
  t.equal(await new ASC([layers[4], layers[0]]).get('k'), undefined, 'a miss by callback is no failure')
  await t.rejects(new ASC([layers[0], layers[4]]).get('k'), { message: 'miss' }, 'except from the last layer')
})
