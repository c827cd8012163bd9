import { createCache, memoryLayer, redisLayer } from '../../dist/lib/index.mjs'
import { TTL } from './index.mjs'

export function open ({ load, entries, url }) {
  const memory = entries > 0 ? [memoryLayer({ maxEntries: entries, maxBytes: 2 ** 31 })] : []
  const layers = url === undefined ? memory : [...memory, redisLayer({ url })]
  return createCache({ name: 'users', ttl: TTL, layers, get: load, logger: { info () {}, warn () {} } })
}
