// A seeded model: fast-check's scheduler orders every step of the loader and of two faulty stores, between reads,
// writes and clears from contexts with different stacks. The history is then checked against promise 1.
import fc from 'fast-check'
import t from 'tap'
import { memoryLayer } from 'fastify-asc'
import { Engine } from '../../dist/lib/cache/engine.js'
import { Handle } from '../../dist/lib/cache/handle.js'
import { fakeClock, recorder } from '../support/helpers.mjs'
import { mapStore } from '../support/map-store.mjs'

const KEYS = ['a', 'b']
const operation = fc.record({
  kind: fc.constantFrom('get', 'get', 'get', 'getMany', 'set', 'clear', 'clearTags', 'clearAll', 'wait'),
  key: fc.constantFrom(...KEYS),
  context: fc.nat(3)
})
const scenario = fc.record({
  operations: fc.array(operation, { minLength: 8, maxLength: 24 }),
  // How many scheduled steps run between one operation's start and the next's.
  gaps: fc.infiniteStream(fc.nat(14)),
  faults: fc.infiniteStream(fc.nat(11).map((number) => number === 0)),
  stale: fc.constantFrom(
    {}, { staleWhileRevalidate: 1e6 }, { staleIfError: 1e6, softTimeout: 50 }, { refreshAhead: 0.1 }
  ),
  batched: fc.boolean()
})
const turn = () => new Promise((resolve) => setImmediate(resolve))

/** Returns the violations. */
async function play (clock, scheduler, { operations, gaps, faults, stale, batched }) {
  const step = async (label) => {
    await scheduler.schedule(Promise.resolve(), label)
    if (faults.next().value) throw new Error('injected')
  }
  const [upper, lower] = ['upper', 'lower'].map((name) => Object.assign(mapStore(name), { before: step, after: step }))
  const memory = memoryLayer()
  const rows = { a: 0, b: 0 }
  /** For each key, the newest version whose invalidation has resolved. */
  const floor = { a: 0, b: 0 }
  const load = async (keys) => {
    const versions = keys.map((key) => rows[key])
    await step('load')
    return versions
  }
  const loader = batched ? { getMany: load } : { get: async (key) => (await load([key]))[0] }
  const engine = new Engine({ name: 'model', namespace: '', logger: recorder() })
  const contexts = [[memory, upper, lower], [memory], [lower, memory], [upper, lower]].map((stack) => {
    const layers = stack.map((layer) => ({ layer }))
    return new Handle(engine, engine.addPolicy({
      layers, ttl: 400, timeout: Infinity, tags: (key) => [key], ...loader, ...stale
    }), {})
  })

  const violations = []
  const read = async (keys, action) => {
    const required = keys.map((key) => floor[key])
    const versions = await action().catch((error) => { if (error.message !== 'injected') throw error })
    versions?.forEach((version, at) => {
      if (!(version >= required[at])) violations.push(`${keys[at]}: read ${version} after ${required[at]}`)
    })
  }
  const write = async (key, action) => {
    const version = ++rows[key]
    await action(version)
    floor[key] = Math.max(floor[key], version)
  }
  const actions = {
    get: (cache, key) => read([key], async () => [await cache.get(key)]),
    getMany: (cache) => read(KEYS, () => cache.getMany(KEYS)),
    set: (cache, key) => write(key, (version) => cache.set(key, version)),
    clear: (cache, key) => write(key, () => cache.clear(key)),
    clearTags: (cache, key) => write(key, () => cache.clearTags([key])),
    clearAll: (cache, key) => write(key, () => cache.clearAll()),
    wait: () => clock.advance(260)
  }
  let running = 0
  const start = (promise) => {
    running++
    promise.catch((error) => violations.push(String(error))).finally(() => running--)
  }
  const advance = async () => {
    if (scheduler.count() > 0) await scheduler.waitOne()
    await turn()
  }
  const finish = async () => {
    for (let steps = 0; running + scheduler.count() > 0 && steps < 5000; steps++) await advance()
    if (running > 0) violations.push('an operation never ended')
  }

  for (const { kind, key, context } of operations) {
    start(actions[kind](contexts[context], key))
    for (let gap = gaps.next().value; gap > 0; gap--) await advance()
  }
  await finish()
  for (const cache of contexts) {
    start(actions.getMany(cache))
    await finish()
  }
  upper.before = upper.after = lower.before = lower.after = () => {}
  await engine.close()
  return violations
}

t.setTimeout(3_600_000)
t.test('no read that starts after an invalidation has resolved returns an older version', async (t) => {
  const clock = fakeClock(t)
  const details = await fc.check(fc.asyncProperty(fc.scheduler(), scenario, async (scheduler, given) => {
    const violations = await play(clock, scheduler, given)
    if (violations.length > 0) throw new Error(violations.join('; '))
  }), {
    seed: Number(process.env.MODEL_SEED ?? 20261220),
    numRuns: Number(process.env.MODEL_RUNS ?? 1500),
    endOnFailure: true
  })
  t.equal(details.failed, false, 'the history keeps the promise', {
    diagnostic: details.failed,
    report: fc.defaultReportMessage(details)
  })
})
