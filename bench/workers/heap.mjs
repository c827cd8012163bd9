// What the memory layer takes of the heap under an endless stream of new keys.
import assert from 'node:assert/strict'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { createCache, memoryLayer } from '../../dist/lib/index.mjs'
import { TTL } from '../contenders/index.mjs'
import { shapes } from '../harness/shapes.mjs'

/** Live bytes, with those outside the heap. These are freed a little after a collection, hence the second. */
function liveBytes () {
  globalThis.gc()
  globalThis.gc()
  const { heapUsed, external } = process.memoryUsage()
  return heapUsed + external
}

const keyAt = (index) => `user:${index}`

/** The most bytes an entry beyond its key and value, while a full layer turns over twice. */
export async function overhead (entries) {
  const keys = JSON.parse(JSON.stringify(Array.from({ length: 3 * entries }, (_, index) => keyAt(index))))
  const caches = ['warm-up', 'users'].map((name) => {
    const layers = [memoryLayer({ maxEntries: entries, maxBytes: 2 ** 31 })]
    return createCache({ name, ttl: TTL, get: () => 1, layers })
  })
  let most
  // The first round compiles the code, which is no part of an entry's cost.
  for (const cache of caches) {
    const before = liveBytes()
    most = 0
    for (let index = 0; index < keys.length; index++) {
      await cache.get(keys[index])
      if ((index + 1) % entries === 0) most = Math.max(most, liveBytes() - before)
    }
  }
  for (const cache of caches) assert.equal(cache.stats().entries, entries)
  return most / entries
}

/** The largest growth of the heap, as a multiple of `maxBytes`, while a full layer turns over three times. */
export async function growth (shape, maxBytes) {
  const before = liveBytes()
  const cache = createCache({ name: 'users', ttl: TTL, layers: [memoryLayer({ maxBytes })], ...shapes[shape] })
  let index = 0
  while (cache.stats().evictions === 0) await cache.get(keyAt(index++))
  const { entries } = cache.stats()
  let most = 0
  for (let half = 0; half < 6; half++) {
    for (const end = index + entries / 2; index < end; index++) await cache.get(keyAt(index))
    await nextTurn()
    most = Math.max(most, liveBytes() - before)
  }
  return { entries, ratio: most / maxBytes }
}

/** The same for large values that follow small ones, of which a few stay in use and keep their part of the table. */
export async function shift (maxBytes) {
  const before = liveBytes()
  const cache = createCache({ name: 'users', ttl: TTL, layers: [memoryLayer({ maxBytes })], ...shapes['a number'] })
  let small = 0
  while (cache.stats().evictions === 0) await cache.get(keyAt(small++))
  let most = 0
  for (let index = small; cache.stats().evictions < 1.5 * small; index++) {
    await cache.get(keyAt(index), shapes['1 KB of JSON'].get)
    await cache.get(keyAt(index * 500 % (small - small % 500)))
    if (index % 5000 === 0) most = Math.max(most, liveBytes() - before)
  }
  return { entries: cache.stats().entries, ratio: most / maxBytes }
}
