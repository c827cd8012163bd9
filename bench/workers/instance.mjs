// One instance of a fleet, with memory and Redis. The benchmark plays the origin, by telling each one what it holds.
import assert from 'node:assert/strict'
import { setTimeout as sleep } from 'node:timers/promises'
import { openContender } from '../contenders/index.mjs'
import { cpuTime } from '../harness/data.mjs'

const origin = { version: 'old', delay: 0 }
let cache
let loads = 0

export async function open (name, setup) {
  // A peer may leave the errors of a cut connection unhandled. It is judged by its answers alone.
  if (name !== 'fastify-asc') process.on('uncaughtException', () => {})
  const load = async () => {
    const { version, delay } = origin
    loads++
    if (delay > 0) await sleep(delay)
    return { version }
  }
  cache = await openContender(name, { entries: 10_000, fleet: true, load, ...setup })
  await cache.get('connect')
  loads = 0
}

export function setOrigin (changes) {
  Object.assign(origin, changes)
}

export function usage () {
  return { loads, cpu: cpuTime(), entries: cache.stats?.().entries }
}

/** The version read, `'error'`, or `'none'` once `patience` is over; and the milliseconds taken. */
export async function read (key, patience) {
  const startedAt = performance.now()
  const reading = Promise.resolve(cache.get(key)).then((value) => value?.version ?? 'error', () => 'error')
  const version = await Promise.race([reading, sleep(patience, 'none')])
  return { version, took: performance.now() - startedAt }
}

export async function readAll (keys) {
  for (const value of await Promise.all(keys.map((key) => cache.get(key)))) assert.equal(value.version, origin.version)
}

export async function clear (key) {
  await cache.clear(key)
}

/** A millisecond apart, so that no instance handles several messages in one wake-up. */
export async function clearEach (keys) {
  for (const key of keys) await Promise.all([cache.clear(key), sleep(1)])
}
