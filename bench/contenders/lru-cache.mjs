import { LRUCache } from 'lru-cache'
import { TTL } from './index.mjs'

export function open ({ load, entries }) {
  const cache = new LRUCache({ max: entries, ttl: TTL, fetchMethod: load })
  return { get: (key) => cache.fetch(key), clear: (key) => cache.delete(key) }
}
