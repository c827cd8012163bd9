import { createCache } from 'async-cache-dedupe'
import { TTL } from './index.mjs'
import { connect } from './ioredis.mjs'

/** It has one storage, so with Redis it has no memory layer. */
export function open (setup) {
  const storage = setup.url === undefined
    ? { type: 'memory', options: { size: setup.entries } }
    : { type: 'redis', options: { client: connect(setup) } }
  const cache = createCache({ ttl: TTL / 1000, storage }).define('user', setup.load)
  return { get: (key) => cache.user(key), clear: (key) => cache.clear('user', key) }
}
