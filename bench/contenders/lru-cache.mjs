import { LRUCache } from 'lru-cache'
import { TTL } from './index.mjs'

/** By default it reads the clock only after a timer has fired. `exact` makes it read the clock for each hit. */
export function open ({ load, entries, exact }) {
  const cache = new LRUCache({ max: entries, ttl: TTL, ttlResolution: exact ? 0 : undefined, fetchMethod: load })
  return { get: (key) => cache.fetch(key), clear: (key) => cache.delete(key) }
}
