// A seeded model: fast-check's scheduler orders every step of the loader and of two faulty stores, between reads,
// writes and clears from contexts with different stacks. The history is then checked against promise 1.
import fc from 'fast-check'
import t from 'tap'
import { memoryLayer } from 'fastify-asc'
import { Engine } from '../../dist/lib/cache/engine.js'
import { Handle } from '../../dist/lib/cache/handle.js'
import { fakeClock, recorder } from '../support/helpers.mjs'
import { mapStore } from '../support/map-store.mjs'
import { faults, schedule, search, unlessInjected } from '../support/model.mjs'

const KEYS = ['a', 'b']
const operation = fc.record({
  kind: fc.constantFrom('get', 'get', 'get', 'getMany', 'set', 'clear', 'clearTags', 'clearAll', 'wait'),
  key: fc.constantFrom(...KEYS),
  context: fc.nat(3)
})
const scenario = fc.record({
  ...schedule,
  operations: fc.array(operation, { minLength: 8, maxLength: 24 }),
  faults: faults(12),
  batched: fc.boolean()
})

/** Returns the violations. */
async function play (run, { operations, stale, batched }, clock) {
  const { step, violations } = run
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

  const read = async (keys, action) => {
    const required = keys.map((key) => floor[key])
    const versions = await action().catch(unlessInjected)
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

  for (const { kind, key, context } of operations) await run.start(actions[kind](contexts[context], key))
  await run.finish()
  for (const cache of contexts) {
    await run.start(actions.getMany(cache))
    await run.finish()
  }
  run.end()
  await engine.close()
  return violations
}

t.setTimeout(3_600_000)
t.test('no read that starts after an invalidation has resolved returns an older version', async (t) => {
  const clock = fakeClock(t)
  t.equal(await search(scenario, (run, given) => play(run, given, clock), 600), undefined)
})
