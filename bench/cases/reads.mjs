// Reads through a cache's own API, without HTTP.
import { setTimeout as sleep } from 'node:timers/promises'
import { PEERS, REDIS_PEERS } from '../contenders/index.mjs'
import { CPU, digits, fastest, ranking, times, US, whole, withEarlier } from '../harness/figures.mjs'
import { openRedis, redisCpu, Worker } from '../harness/processes.mjs'
import { openProxy } from '../harness/proxy.mjs'
import { interleave, pairedRatio } from '../harness/sampling.mjs'

const REPLY_DELAY = 30
const SHORT_TURNS = { turn: 100, rounds: 15 }
/** Work with full collections, or with a Redis that needs a core of its own, takes a while to reach its stride. */
const LONG_TURNS = { turn: 250, rounds: 10 }
const UNTRACKED = { settings: { track: false } }
const CPU_OF_BOTH = { ...CPU, 'in Redis': ({ redis }) => digits(redis.value) }

const plainly = (names) => Object.fromEntries(names.map((contender) => [contender, { contender }]))

async function openReader ({ contender = US, binary, ...setup }) {
  const worker = new Worker('reads', { binary })
  await worker.call('open', contender, setup)
  return worker
}

async function inMemory (setup, method) {
  const worker = await openReader(setup)
  return async (milliseconds) => {
    const { rate } = await worker.call(method, milliseconds)
    return { rate: rate / 1e6, time: 1e9 / rate }
  }
}

async function withRedis (setup, method) {
  const redis = await openRedis()
  const client = redis.client()
  const worker = await openReader({ ...setup, url: redis.url })
  return async (milliseconds) => {
    const before = await redisCpu(client)
    const { reads, rate, cpu } = await worker.call(method, milliseconds)
    return { rate: rate / 1000, cpu, redis: (await redisCpu(client) - before) / reads }
  }
}

async function rankWithRedis (ours, sizes, method, options) {
  const setups = { ...ours, ...plainly(REDIS_PEERS) }
  const start = (label) => withRedis({ ...sizes, ...setups[label] }, method)
  const results = await interleave(Object.keys(setups), start, { ...options, ...LONG_TURNS })
  return ranking(results, { unit: 'thousand reads/s', base: fastest(results, REDIS_PEERS), columns: CPU_OF_BOTH })
}

export async function memoryHit (options) {
  const setups = {
    ...withEarlier({ [US]: {} }, options.earlier),
    ...plainly(['Map', ...PEERS]),
    'lru-cache, exact TTL': { contender: 'lru-cache', exact: true }
  }
  const start = (label) => inMemory({ keys: 10_000, entries: 20_000, ...setups[label] }, 'hits')
  const results = await interleave(Object.keys(setups), start, { ...options, ...SHORT_TURNS })
  return { table: ranking(results, { unit: 'million reads/s', base: 'lru-cache' }) }
}

export async function redisHit (options) {
  const ours = withEarlier({ [US]: {} }, options.earlier)
  return { table: await rankWithRedis(ours, { keys: 1000, bytes: 1024, entries: 0 }, 'concurrentHits', options) }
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
  const ours = { ...withEarlier({ [US]: {} }, options.earlier), [`${US}, track: false`]: UNTRACKED }
  const sizes = { keys: 1, bytes: 1024, entries: 10_000 }
  return {
    table: await rankWithRedis(ours, sizes, 'concurrentMisses', options),
    note: `Our miss waits for ${await roundTrips(sizes)} round trips.`
  }
}

async function trackingCell (method, binary, options) {
  const setups = { on: {}, off: UNTRACKED }
  const start = (label) => inMemory({ keys: 10_000, entries: 20_000, binary, ...setups[label] }, method)
  const { on, off } = await interleave(Object.keys(setups), start, { ...options, ...SHORT_TURNS })
  return `${whole(on.time.value)} ns (${times(pairedRatio(on.time, off.time))})`
}

/** What it costs to find a loader's dependencies, in memory alone, where nothing else hides it. */
export async function tracking (options) {
  const works = { hit: 'hits', 'hit during a load': 'hitsBesideLoad', miss: 'concurrentMisses' }
  const table = [['Node', ...Object.keys(works)]]
  for (const [version, binary] of Object.entries(options.nodes)) {
    const row = [version]
    for (const method of Object.values(works)) row.push(await trackingCell(method, binary, options))
    table.push(row)
  }
  return { table }
}
