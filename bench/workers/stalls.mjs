// The longest turn of the event loop while a large memory layer lets go of all its entries.
import assert from 'node:assert/strict'
import { performance, PerformanceObserver } from 'node:perf_hooks'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { createCache, memoryLayer } from '../../dist/lib/index.mjs'
import { TTL } from '../contenders/index.mjs'

const now = performance.now.bind(performance)
const LOADS_A_TURN = 20
/** Shorter turns are not recorded one by one. */
const NOTABLE = 0.2

/** Runs `step` once a turn until it returns `true`. */
async function watch (step) {
  const turns = []
  const pauses = []
  const observer = new PerformanceObserver((list) => pauses.push(...list.getEntries()))
  observer.observe({ entryTypes: ['gc'] })
  const startedAt = now()
  for (let done = false, from = startedAt; !done;) {
    done = await step()
    await nextTurn()
    const to = now()
    if (to - from > NOTABLE) turns.push({ from, to })
    from = to
  }
  const took = now() - startedAt
  await nextTurn()
  pauses.push(...observer.takeRecords())
  const collecting = ({ from, to }) => pauses.reduce((sum, { startTime, duration }) => sum + Math.max(Math.min(to, startTime + duration) - Math.max(from, startTime), 0), 0)
  const longest = (length) => turns.reduce((most, turn) => Math.max(most, length(turn)), NOTABLE)
  return { took, whole: longest(({ from, to }) => to - from), own: longest((turn) => turn.to - turn.from - collecting(turn)) }
}

export async function stall (event, entries) {
  const tags = event === 'clearTags' ? () => ['users'] : undefined
  const cache = createCache({ name: 'users', ttl: TTL, tags, get: (key) => key.length, layers: [memoryLayer({ maxEntries: entries, maxBytes: 2 ** 31 })] })
  let next = 0
  while (next < entries) await cache.get(`user:${next++}`)
  assert.equal(cache.stats().entries, entries)
  globalThis.gc()
  if (event === 'eviction') {
    return await watch(async () => {
      for (let load = 0; load < LOADS_A_TURN; load++) await cache.get(`user:${next++}`)
      return cache.stats().evictions >= entries
    })
  }
  const events = {
    clearAll: () => cache.clearAll(),
    clearTags: () => cache.clearTags(['users']),
    // Moves the cache's clock past the ttl, so that all entries expire in the same instant.
    expiry: () => {
      performance.now = () => now() + TTL
    }
  }
  let begun
  return await watch(async () => {
    await (begun ??= Promise.resolve(events[event]()))
    return cache.stats().entries === 0
  })
}
