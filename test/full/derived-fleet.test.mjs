// Promise 7 on a real Redis, for random apps: each scenario draws a graph of caches and their settings, and runs two
// instances of it and a worker that knows only the rows. Messages come late. Every value lists the versions of the rows
// that it was built from. Real sockets choose the order, so a seed repeats the app and its calls, but not every race.
import Fastify from 'fastify'
import fc from 'fast-check'
import t from 'tap'
import { aroundTransaction, ascPlugin, createCache, redisLayer } from 'fastify-asc'
import { eventually, recorder, sleep } from '../support/helpers.mjs'
import { Network } from '../support/network.mjs'
import { PATIENT, startRedis } from '../support/redis.mjs'

const KEYS = [0, 1]
const ROOTS = 2
const NAMES = ['rows', 'prices', 'first', 'second', 'third', 'fourth']
const WRITES = ['clear', 'clearMany', 'clearTags', 'clearAll', 'set', 'transaction']

const redis = await startRedis(t)
let fleets = 0

const design = fc.record({
  sources: fc.array(fc.record({ cache: fc.nat(59), key: fc.nat(1) }), { minLength: 1, maxLength: 2 }),
  layers: fc.constantFrom(['memory', 'redis'], ['memory', 'redis'], ['memory'], ['redis']),
  batched: fc.boolean(),
  throughCradle: fc.boolean(),
  /** How it says that a row is missing, which every third version is. */
  missing: fc.constantFrom('as a value', 'as undefined', 'as an error'),
  settings: fc.constantFrom({}, {}, { ttl: 0 }, { detached: true }, { maxLoads: 1 }, { version: 2 })
})
const scenario = fc.record({
  designs: fc.array(design, { minLength: NAMES.length, maxLength: NAMES.length }),
  pauses: fc.infiniteStream(fc.constantFrom(0, 0, 0, 1, 3)),
  operations: fc.array(fc.record({
    kind: fc.constantFrom(...NAMES, ...NAMES.slice(ROOTS), 'page', 'page', ...WRITES, 'delay', 'inspect', 'inspect'),
    actor: fc.nat(2),
    root: fc.nat(ROOTS - 1),
    key: fc.nat(1)
  }), { minLength: 60, maxLength: 60 })
})

/** The rows, and what each reader may no longer be given. */
class Database {
  versions = {}
  /** For each row, the newest version whose invalidation has resolved: anywhere, and on each actor. */
  floor = {}
  floors = [{}, {}, {}]

  constructor (pauses) {
    this.pause = () => {
      const milliseconds = pauses.next().value
      return milliseconds === 0 ? undefined : sleep(milliseconds)
    }
  }

  change (row) {
    this.versions[row] = this.versionOf(row) + 1
  }

  versionOf (row) {
    return this.versions[row] ?? 0
  }

  invalidated (actor, row, version) {
    for (const floor of [this.floor, this.floors[actor]]) floor[row] = Math.max(floor[row] ?? 0, version)
  }
}

/** The settings of the cache at `index`, which reads only from those before it. */
function definition (index, designs, db, cacheOf) {
  const { sources, batched, throughCradle, missing, settings } = designs[index]
  async function loadRow (key) {
    const row = `${NAMES[index]} ${key}`
    const value = [[row, db.versionOf(row)]]
    await db.pause()
    if (value[0][1] % 3 !== 0 || missing === 'as a value') return value
    return missing === 'as an error' ? Object.assign(new Error('missing'), { value }) : undefined
  }
  async function derive (key, { cradle }) {
    const parts = await Promise.all(sources.map((source) => {
      const name = NAMES[source.cache % index]
      return readRows(throughCradle ? cradle[name] : cacheOf(name), name, key ^ source.key, db)
    }))
    await db.pause()
    const value = parts.flat()
    const fails = missing === 'as an error' && value[0][1] % 2 === 1
    return fails ? Object.assign(new Error('missing'), { value }) : value
  }
  const load = index < ROOTS ? loadRow : derive
  const get = async (key, context) => {
    const result = await load(key, context)
    if (result instanceof Error) throw result
    return result
  }
  const getMany = (keys, context) => Promise.all(keys.map((key) => load(key, context)))
  return { ...batched ? { getMany } : { get }, ...settings, tags: (key) => [`tag ${key}`] }
}

/** A missing row does not tell its version, so it counts as the newest one that was missing. */
async function readRows (cache, name, key, db) {
  const value = await cache.get(key).catch((error) => error.value ?? Promise.reject(error))
  const version = db.versionOf(`${name} ${key}`)
  return value ?? [[`${name} ${key}`, version - version % 3]]
}

async function openFleet (designs, db, closers) {
  const prefix = `fleet${++fleets}:`
  const layerAt = (port) => redisLayer({ url: `redis://127.0.0.1:${port}`, prefix, ...PATIENT })

  async function instance () {
    const network = await new Network({ record: false }).open([redis])
    const layer = layerAt(network.routes[0][1])
    const app = Fastify({ pluginTimeout: 0 })
    closers.push(() => app.close().finally(() => network.close()))
    const cache = (name) => app.asc.cache(name)
    const caches = Object.fromEntries(NAMES.map((name, index) => {
      // Without Redis, instances would not hear each other's clears of the rows.
      const uses = index < ROOTS ? ['memory', 'redis'] : designs[index].layers
      const layers = uses.map((use) => use === 'redis' ? layer : use)
      return [name, { ...definition(index, designs, db, cache), layers }]
    }))
    await app.register(ascPlugin, { layers: ['memory', layer], ttl: '1h', timeout: '60s', caches })
    app.get('/:key', { config: { asc: { response: true } } }, ({ params }) => {
      return readRows(cache(NAMES.at(-1)), NAMES.at(-1), Number(params.key), db)
    })
    await app.ready()
    const read = async (name, key) => {
      return name === 'page' ? (await app.inject(`/${key}`)).json() : await readRows(cache(name), name, key, db)
    }
    return { cache, read, network }
  }

  const layer = layerAt(redis.port)
  const withoutMemory = Object.fromEntries(NAMES.map((name, index) => {
    const { version } = designs[index].settings
    const cache = createCache({ name, version, ttl: '1h', layers: [layer], logger: recorder() })
    closers.push(() => cache.close())
    return [name, cache]
  }))
  return [await instance(), await instance(), { cache: (name) => withoutMemory[name] }]
}

async function play ({ designs, pauses, operations }, tally) {
  const db = new Database(pauses)
  const closers = []
  const actors = await openFleet(designs, db, closers)
  const instances = actors.slice(0, 2)
  const violations = []

  async function check (label, floor, read) {
    const required = { ...floor }
    for (const [row, version] of await read() ?? []) {
      tally[label.split(' ')[0]]++
      if (version < required[row]) violations.push(`${label}: ${row} at ${version} after ${required[row]}`)
    }
  }
  async function write ({ kind, actor, root, key }) {
    const cache = actors[actor].cache(NAMES[root])
    const row = `${NAMES[root]} ${key}`
    const tags = [`tag ${key}`]
    const invalidations = {
      clear: () => cache.clear(key),
      clearMany: () => cache.clearMany([key, 9]),
      clearTags: () => cache.clearTags(tags),
      clearAll: () => cache.clearAll(),
      set: () => cache.set(key, [[row, db.versionOf(row)]], { tags }),
      transaction: () => aroundTransaction(() => cache.clear(key).then(db.pause).then(() => db.change(row)))
    }
    if (kind !== 'transaction') db.change(row)
    await invalidations[kind]()
    db.invalidated(actor, row, db.versionOf(row))
  }
  /** Of two `set` calls that overlap either may win, so the writes of a row take turns. */
  const writing = {}
  function writeInTurn (operation) {
    const row = `${operation.root} ${operation.key}`
    return (writing[row] = Promise.resolve(writing[row]).then(() => write(operation)))
  }
  async function delay ({ network }) {
    const stall = network.stall(({ subscriber, toRedis }) => subscriber && !toRedis)
    await sleep(15)
    stall.release()
  }
  function perform (operation) {
    const { kind, key } = operation
    const actor = operation.actor % 2
    if (WRITES.includes(kind)) return writeInTurn(operation)
    if (kind === 'delay') return delay(actors[actor])
    if (kind !== 'inspect') return check(`read of ${kind}`, db.floors[actor], () => actors[actor].read(kind, key))
    return Promise.all(NAMES.map((name) => check(`Redis for ${name}`, db.floor, () => actors[2].cache(name).get(key))))
  }

  const running = []
  for (const operation of operations) {
    running.push(perform(operation).catch((error) => violations.push(String(error))))
    await db.pause()
  }
  await Promise.all(running)
  for (const name of [...NAMES, 'page']) {
    for (const [{ read }, key] of instances.flatMap((instance) => KEYS.map((key) => [instance, key]))) {
      const isCurrent = async () => (await read(name, key)).every(([row, version]) => version === db.versionOf(row))
      if (violations.length === 0) await eventually(isCurrent).catch(() => violations.push(`${name} stays old`))
    }
  }
  await Promise.all(closers.map((close) => close()))
  if (violations.length > 0) throw new Error(violations.join('; '))
}

t.setTimeout(3_600_000)

t.test('in any app, nothing that was built from a row outlives its invalidation', async (t) => {
  const tally = { read: 0, Redis: 0 }
  const details = await fc.check(fc.asyncProperty(scenario, (given) => play(given, tally)), {
    seed: Number(process.env.MODEL_SEED ?? 20261224),
    numRuns: Number(process.env.MODEL_RUNS ?? 40),
    endOnFailure: true
  })
  const designs = JSON.stringify(details.counterexample?.[0].designs)
  t.equal(details.failed ? `${details.errorInstance.message}, in run ${details.numRuns} of ${designs}` : 'none', 'none')
  t.ok(tally.read > 0 && tally.Redis > 0, `${tally.read} rows were checked in reads, and ${tally.Redis} in Redis`)
})
