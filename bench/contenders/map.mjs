import { performance } from 'node:perf_hooks'

/**
 * The limit: a Map behind an `await`, without a lifetime or counters. When full, it drops the oldest entry. `exact` adds a
 * look at the clock for each hit, which is the least that a cache with exact lifetimes has to do.
 */
export function open ({ load, entries, exact }) {
  const values = new Map()
  const oldest = values.keys()
  async function fill (key) {
    const value = await load(key)
    if (values.set(key, value).size > entries) values.delete(oldest.next().value)
    return value
  }
  if (exact) return { get: (key) => (performance.now() > 0 ? values.get(key) : undefined) ?? fill(key) }
  return { get: (key) => values.get(key) ?? fill(key) }
}
