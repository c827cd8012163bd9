import { createKeyv as inRedis, createKeyvNonBlocking } from '@keyv/redis'
import { RedisMessageProvider } from '@qified/redis'
import { Cacheable, createKeyv as inMemory } from 'cacheable'
import { TTL } from './index.mjs'

/** `nonBlocking` is its answer to a sick Redis. Writes are then not awaited, so only that scenario turns it on. */
export async function open ({ load, entries, url, fleet, nonBlocking = false }) {
  const memory = entries > 0 ? [inMemory({ useClone: false })] : []
  const redis = url === undefined ? [] : [(nonBlocking ? createKeyvNonBlocking : inRedis)(url)]
  const [primary, secondary] = [...memory, ...redis]
  const provider = fleet ? new RedisMessageProvider({ uri: url }) : undefined
  const cache = new Cacheable({ primary, secondary, nonBlocking, ttl: TTL, sync: provider && { qified: provider } })
  // `getOrSet` joins concurrent loads, but a plain `get` is the faster hit.
  const getOrSet = (key) => cache.getOrSet(key, () => load(key))
  const get = url === undefined ? async (key) => await cache.get(key) ?? await getOrSet(key) : getOrSet
  return { get, clear: (key) => cache.delete(key) }
}
