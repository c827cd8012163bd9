// Reads through one contender as fast as it answers. Every answer is checked, and so is the count of loads.
import assert from 'node:assert/strict'
import { openContender } from '../contenders/index.mjs'
import { cpuTime, shuffledKeys, user } from '../harness/data.mjs'

const BETWEEN_CLOCK_READS = 1000
const READERS = 64

let cache
let order
let loads = 0
let position = 0

/** Fills the cache with `keys` values of about `bytes` each. */
export async function open (name, { keys: count, bytes, ...setup }) {
  const { orders } = user('', bytes)
  const load = async (id) => {
    loads++
    return Object.assign(user(id), { orders })
  }
  cache = await openContender(name, { ...setup, load })
  const { keys, shuffled } = shuffledKeys(count)
  for (const key of keys) await cache.get(key)
  assert.deepEqual((await cache.get(keys[0])).orders, orders)
  assert.equal(loads, count)
  order = shuffled
}

async function timed (milliseconds, work) {
  const before = { time: performance.now(), cpu: cpuTime(), loads, position }
  await work(before.time + milliseconds)
  const reads = position - before.position
  return {
    reads,
    rate: reads / (performance.now() - before.time) * 1000,
    cpu: (cpuTime() - before.cpu) / reads,
    loadShare: (loads - before.loads) / reads
  }
}

async function expecting (loadShare, timing) {
  const figures = await timing
  assert.equal(figures.loadShare, loadShare, 'the share of reads that called the loader')
  return figures
}

async function readSome (from) {
  for (let index = from; index < from + BETWEEN_CLOCK_READS; index++) {
    const key = order[index % order.length]
    if ((await cache.get(key)).id !== key) throw new Error(`a wrong value for ${key}`)
  }
}

/** One reader, which awaits each hit. */
export function hits (milliseconds) {
  return expecting(0, timed(milliseconds, async (deadline) => {
    do {
      await readSome(position)
      position += BETWEEN_CLOCK_READS
    } while (performance.now() < deadline)
  }))
}

/** The same while another key's load is under way, as one nearly always is in a busy app. Only for fastify-asc. */
export async function hitsBesideLoad (milliseconds) {
  let finish
  let loading
  await new Promise((resolve) => {
    const started = resolve
    loading = cache.get(`new:${position++}`, () => new Promise((resolve) => {
      finish = resolve
      started()
    }))
  })
  const figures = await hits(milliseconds)
  finish('done')
  await loading
  return figures
}

function together (milliseconds, keyAt) {
  return timed(milliseconds, (deadline) => Promise.all(Array.from({ length: READERS }, async () => {
    do {
      const key = keyAt(position++)
      if ((await cache.get(key)).id !== key) throw new Error(`a wrong value for ${key}`)
    } while (performance.now() < deadline)
  })))
}

export function concurrentHits (milliseconds) {
  return expecting(0, together(milliseconds, (index) => order[index % order.length]))
}

export function concurrentMisses (milliseconds) {
  return expecting(1, together(milliseconds, (index) => `new:${index}`))
}

/** The milliseconds that one cold read takes. */
export async function oneMiss () {
  const key = `new:${position++}`
  const startedAt = performance.now()
  assert.equal((await cache.get(key)).id, key)
  return performance.now() - startedAt
}
