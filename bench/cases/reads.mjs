import { setTimeout as sleep } from 'node:timers/promises'
import { PEERS, REDIS_PEERS } from '../contenders/index.mjs'
import { against, atLeast, check, digits, fastest, limit, ranking, ratio, times, US } from '../harness/figures.mjs'
import { openRedis, stopAll, Worker } from '../harness/processes.mjs'
import { openProxy } from '../harness/proxy.mjs'
import { interleave, LONG_TURNS } from '../harness/sampling.mjs'

const WITH_REDIS = `${US}, with Redis below`
const EXACT = 'lru-cache, reading the clock each time'
const EXACT_MAP = 'Map, reading the clock each time'
const REPLY_DELAY = 30
const CPU = { 'µs of Node\'s CPU a read': ({ cpu }) => digits(cpu.value) }

async function openReader (name, setup) {
  const worker = new Worker('reads')
  await worker.call('open', name, setup)
  return worker
}

/** Resolves to a `measure` for `interleave`, whose rate counts in `unit`s. */
async function reading (method, unit, name, setup) {
  const worker = await openReader(name, setup)
  return async (milliseconds) => {
    const { rate, cpu } = await worker.call(method, milliseconds)
    return { rate: rate / unit, cpu }
  }
}

export async function memoryHit (options) {
  const setup = { keys: 10_000, entries: 20_000 }
  const results = await interleave(['Map', EXACT_MAP, US, WITH_REDIS, ...PEERS, EXACT], () => async (name) => {
    if (name === EXACT || name === EXACT_MAP) return await reading('hits', 1e6, name.split(',')[0], { ...setup, exact: true })
    if (name !== WITH_REDIS) return await reading('hits', 1e6, name, setup)
    const measure = await reading('hits', 1e6, US, { ...setup, url: (await openRedis()).url })
    // The reader never yields to a heartbeat, so it must stop well within `maxLag`.
    return (milliseconds) => measure(Math.min(milliseconds, 250))
  }, options)
  const peer = fastest(results, PEERS)
  const timely = fastest(results, [EXACT, 'layered-loader'])
  return {
    ...ranking(results, 'A memory hit: await cache.get(key)', 'million reads a second'),
    checks: [
      atLeast(`against the fastest peer, ${peer}`, ratio(results, US, peer), 1.2),
      against(`against the fastest that reads the clock for each hit, ${timely.split(',')[0]}`, times(ratio(results, US, timely)), ratio(results, US, timely) >= 1),
      limit(`a bare Map that reads the clock, against ${peer}`, ratio(results, EXACT_MAP, peer))
    ]
  }
}

export async function redisHit (options) {
  const results = await interleave([US, ...REDIS_PEERS], () => async (name) => {
    return await reading('concurrentHits', 1000, name, { keys: 1000, bytes: 1024, entries: 0, url: (await openRedis()).url })
  }, { ...options, ...LONG_TURNS, generations: 5 })
  const peer = fastest(results, REDIS_PEERS)
  return {
    ...ranking(results, 'A Redis hit: 64 readers, 1 KB, no memory layer', 'thousand reads a second', CPU),
    checks: [atLeast(`against the fastest peer, ${peer}`, ratio(results, US, peer), 1.3)]
  }
}

/** Counts the round trips that a read waits for, by how much a delay on each reply slows it. */
async function roundTrips (name, setup) {
  const worker = await openReader(name, { ...setup, url: (await openProxy(await openRedis(), REPLY_DELAY)).url })
  const taken = []
  for (let read = 0; read < 5; read++) {
    await sleep(REPLY_DELAY)
    taken.push(await worker.call('oneMiss'))
  }
  await stopAll()
  return Math.round(Math.min(...taken) / REPLY_DELAY)
}

export async function coldMiss (options) {
  const names = [US, ...REDIS_PEERS]
  const setup = { keys: 1, bytes: 1024, entries: 10_000 }
  const trips = {}
  for (const name of names) trips[name] = await roundTrips(name, setup)
  const results = await interleave(names, () => async (name) => {
    return await reading('concurrentMisses', 1000, name, { ...setup, url: (await openRedis()).url })
  }, { ...options, ...LONG_TURNS })
  const peer = fastest(results, REDIS_PEERS)
  const share = ratio(results, US, peer)
  return {
    ...ranking(results, 'A cold miss through memory and Redis: 64 readers, 1 KB', 'thousand reads a second', { ...CPU, 'round trips awaited': (_, name) => trips[name] }),
    checks: [check('round trips', trips[US], 'at most 2', trips[US] <= 2), against(`against the fastest peer, ${peer}`, times(share), share >= 1)]
  }
}
