// A seeded model of promise 7. Every value lists the versions of the rows that it was built from, through several
// levels, a cycle of caches, batches, partitions and a page. None may list a version whose invalidation had resolved
// before the read began.
import Fastify from 'fastify'
import fc from 'fast-check'
import t from 'tap'
import { aroundTransaction, ascPlugin } from 'fastify-asc'
import { fakeClock } from '../support/helpers.mjs'
import { mapStore } from '../support/map-store.mjs'
import { faults, schedule, search, unlessInjected } from '../support/model.mjs'

const KEYS = ['a', 'b']
const READS = ['rows', 'copies', 'sums', 'left', 'right', 'bills', 'totals', 'page']
const WRITES = ['set', 'clear', 'clearMany', 'clearTags', 'clearAll', 'transaction', 'clearPlan', 'clearPlans']

const scenario = fc.record({
  ...schedule,
  operations: fc.array(fc.record({
    kind: fc.constantFrom(...READS, ...READS, ...WRITES, 'dropCopy', 'wait'),
    key: fc.constantFrom(...KEYS)
  }), { minLength: 12, maxLength: 30 }),
  faults: faults(30),
  /** The caches that have a slow and faulty store under their memory. */
  stored: fc.subarray([...READS, 'plans'])
})

/** The loaders read through `cache`, a closure, so that only tracking can find their sources. */
function loaders (cache, versions, step) {
  const row = async (name) => {
    const value = [[name, versions[name]]]
    await step('row')
    return value
  }
  const from = async (...reads) => {
    const parts = await Promise.all(reads)
    await step('derive')
    return parts.flat()
  }
  const both = async (name) => (await cache(name).getMany(KEYS)).flat()
  const partition = () => 'unused'
  return {
    rows: { get: row, tags: (key) => [key] },
    plans: { partition, get: (_, { partition }) => row(`plan ${partition}`) },
    copies: { getMany: (keys) => from(cache('rows').getMany(keys)) },
    sums: { get: (key) => key === 'a' ? from(both('copies')) : from(cache('sums').get('a')) },
    left: { get: (key) => from(cache(key === 'a' ? 'right' : 'copies').get(key)) },
    right: { get: (key) => from(cache('left').get(key === 'a' ? 'b' : 'a')) },
    bills: {
      partition,
      get: (_, { partition }) => from(cache('plans').partition(partition).get('plan'), cache('rows').get('a'))
    },
    totals: { get: () => from(...KEYS.map((tenant) => cache('bills').partition(tenant).get('bill'))) }
  }
}

async function openSite (run, versions, { stale, stored }, settings) {
  const app = Fastify({ pluginTimeout: 0 })
  const cache = (name) => app.asc.cache(name)
  const layersOf = (name) => {
    const store = Object.assign(mapStore(), { before: run.step, after: run.step })
    return stored.includes(name) ? ['memory', store] : ['memory']
  }
  const caches = Object.fromEntries(Object.entries(loaders(cache, versions, run.step)).map(([name, loader]) => {
    return [name, { ...loader, ...stale, layers: layersOf(name) }]
  }))
  await app.register(ascPlugin, { layers: layersOf('page'), ttl: 400, timeout: Infinity, caches, ...settings })
  app.get('/:key', { config: { asc: { response: true } } }, async ({ params: { key } }) => {
    return [...await cache('left').get(key), ...await cache('sums').get(key)]
  })
  await app.ready()
  return { app, cache }
}

/** Returns the violations, and adds the hits of derived entries to `tally`. */
async function play (run, given, { clock, tally, settings }) {
  const versions = { a: 0, b: 0, 'plan a': 0, 'plan b': 0 }
  /** For each row, the newest version whose invalidation has resolved. */
  const floor = { ...versions }
  const { app, cache } = await openSite(run, versions, given, settings)

  const readers = {
    bills: (key) => cache('bills').partition(key).get('bill'),
    async page (key) {
      const body = (await app.inject(`/${key}`)).json()
      if (!Array.isArray(body)) throw new Error(body.message)
      return body
    }
  }
  const read = async (name, key) => {
    const required = { ...floor }
    const value = await (readers[name]?.(key) ?? cache(name).get(key)).catch(unlessInjected)
    for (const [row, version] of value ?? []) {
      if (!(version >= required[row])) {
        run.violations.push(`${name} ${key}: ${row} at ${version} after ${required[row]}`)
      }
      if (name === 'bills' && ![`plan ${key}`, 'a'].includes(row)) run.violations.push(`${key} was given ${row}`)
    }
  }
  const write = async (rows, invalidate) => {
    const written = rows.map((row) => ++versions[row])
    await invalidate(...written)
    rows.forEach((row, at) => { floor[row] = Math.max(floor[row], written[at]) })
  }
  const actions = {
    set: (key) => write([key], (version) => cache('rows').set(key, [[key, version]])),
    clear: (key) => write([key], () => cache('rows').clear(key)),
    clearMany: () => write(KEYS, () => cache('rows').clearMany(KEYS)),
    clearTags: (key) => write([key], () => cache('rows').clearTags([key])),
    clearAll: () => write(KEYS, () => cache('rows').clearAll()),
    clearPlan: (key) => write([`plan ${key}`], () => cache('plans').partition(key).clear('plan')),
    clearPlans: (key) => write([`plan ${key}`], () => cache('plans').partition(key).clearAll()),
    async transaction (key) {
      const version = await aroundTransaction(async () => {
        await cache('rows').clear(key)
        await run.step('commit').catch(unlessInjected)
        return ++versions[key]
      })
      floor[key] = Math.max(floor[key], version)
    },
    dropCopy: (key) => cache('copies').clear(key),
    wait: () => clock.advance(260)
  }

  for (const { kind, key } of given.operations) await run.start(actions[kind]?.(key) ?? read(kind, key))
  await run.finish()
  for (const name of READS) await run.start(read(name, 'a').then(() => read(name, 'b')))
  await run.finish()
  for (const name of ['copies', 'sums', 'left', 'right', 'bills', 'totals']) {
    tally[name] = (tally[name] ?? 0) + cache(name).stats().hits
  }
  tally.page = (tally.page ?? 0) + app.asc.responses.stats().hits
  run.end()
  await app.close()
  return run.violations
}

t.setTimeout(3_600_000)

t.test('nothing that was built from a value outlives its invalidation', async (t) => {
  const context = { clock: fakeClock(t), tally: {} }
  t.equal(await search(scenario, (run, given) => play(run, given, context), 100), undefined)
  for (const [name, hits] of Object.entries(context.tally)) t.ok(hits > 0, `${name} had ${hits} hits`)
})

t.test('without tracking, the model finds an old value', async (t) => {
  const context = { clock: fakeClock(t), tally: {}, settings: { track: false } }
  t.match(await search(scenario, (run, given) => play(run, given, context), 300), / at \d+ after \d+/)
})
