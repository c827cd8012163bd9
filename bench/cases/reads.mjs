// Reads through a cache's own API, without HTTP.
import { setTimeout as sleep } from 'node:timers/promises'
import { PEERS, REDIS_PEERS } from '../contenders/index.mjs'
import { digits, fastest, ranking, times, US, whole, withEarlier } from '../harness/figures.mjs'
import { openRedis, Worker } from '../harness/processes.mjs'
import { openProxy } from '../harness/proxy.mjs'
import { interleave, pairedRatio } from '../harness/sampling.mjs'

const REPLY_DELAY = 30
/** Work with full collections, or with a Redis that needs a core of its own, takes a while to reach its stride. */
const LONG_TURN = 250
const UNTRACKED = { settings: { track: false } }
const CPU = { 'µs of CPU': ({ cpu }) => digits(cpu.value) }

const plainly = (names) => Object.fromEntries(names.map((contender) => [contender, { contender }]))

async function openReader ({ contender = US, redis, ...setup }) {
  const worker = new Worker('reads')
  await worker.call('open', contender, redis ? { ...setup, url: (await openRedis()).url } : setup)
  return worker
}

/** Measures `method` of workers/reads.mjs for each of the `setups`. The rates count in `unit`s. */
function compare (setups, { method, unit, ...shared }, options) {
  return interleave(Object.keys(setups), async (label) => {
    const worker = await openReader({ ...shared, ...setups[label] })
    return async (milliseconds) => {
      const { rate, cpu } = await worker.call(method, milliseconds)
      return { rate: rate / unit, cpu }
    }
  }, options)
}

export async function memoryHit (options) {
  const setups = {
    ...withEarlier({ [US]: {} }, options.earlier),
    ...plainly(['Map', ...PEERS]),
    'lru-cache, exact TTL': { contender: 'lru-cache', exact: true }
  }
  const work = { method: 'hits', unit: 1e6, keys: 10_000, entries: 20_000 }
  const results = await compare(setups, work, { ...options, turn: 100 })
  return ranking(results, { title: 'A memory hit', unit: 'million reads/s', base: fastest(results, PEERS) })
}

export async function redisHit (options) {
  const setups = { ...withEarlier({ [US]: {} }, options.earlier), ...plainly(REDIS_PEERS) }
  const work = { method: 'concurrentHits', unit: 1000, keys: 1000, bytes: 1024, entries: 0, redis: true }
  const results = await compare(setups, work, { ...options, turn: LONG_TURN })
  const title = 'A Redis hit: 64 readers, 1 KB, no memory layer'
  return ranking(results, { title, unit: 'thousand reads/s', base: fastest(results, REDIS_PEERS) })
}

/** Counts the round trips that our miss waits for, by how much a delay on each reply slows it. */
async function roundTrips (setup) {
  const proxy = await openProxy(await openRedis(), REPLY_DELAY)
  const worker = await openReader({ ...setup, url: proxy.url })
  const taken = []
  for (let read = 0; read < 5; read++) {
    await sleep(REPLY_DELAY)
    taken.push(await worker.call('oneMiss'))
  }
  return Math.round(Math.min(...taken) / REPLY_DELAY)
}

export async function coldMiss (options) {
  const setups = {
    ...withEarlier({ [US]: {} }, options.earlier),
    [`${US}, track: false`]: UNTRACKED,
    ...plainly(REDIS_PEERS)
  }
  const sizes = { keys: 1, bytes: 1024, entries: 10_000 }
  const work = { method: 'concurrentMisses', unit: 1000, redis: true, ...sizes }
  const results = await compare(setups, work, { ...options, turn: LONG_TURN })
  const title = 'A cold miss through memory and Redis: 64 readers, 1 KB'
  return {
    ...ranking(results, { title, unit: 'thousand reads/s', base: fastest(results, REDIS_PEERS), columns: CPU }),
    note: `Our miss waits for ${await roundTrips(sizes)} round trips.`
  }
}

/** What it costs to find a loader's dependencies, in memory alone, where nothing else hides it. */
export async function tracking (options) {
  const works = { hit: 'hits', 'hit during a load': 'hitsBesideLoad', miss: 'concurrentMisses' }
  const setups = Object.fromEntries(Object.entries(works).flatMap(([work, method]) => {
    return [[`${work} on`, { method }], [`${work} off`, { method, ...UNTRACKED }]]
  }))
  const results = await interleave(Object.keys(setups), async (label) => {
    const { method, settings } = setups[label]
    const worker = await openReader({ keys: 10_000, entries: 20_000, settings })
    return async (milliseconds) => ({ time: 1e9 / (await worker.call(method, milliseconds)).rate })
  }, { ...options, turn: LONG_TURN })
  const rows = Object.keys(works).map((work) => {
    const [on, off] = [results[`${work} on`].time, results[`${work} off`].time]
    return [work, whole(on.value), whole(off.value), times(pairedRatio(on, off))]
  })
  return { table: [['ns', 'by default', '`track: false`', 'ratio'], ...rows] }
}
