import { BentoCache, bentostore } from 'bentocache'
import { memoryDriver } from 'bentocache/drivers/memory'
import { redisBusDriver, redisDriver } from 'bentocache/drivers/redis'
import { TTL } from './index.mjs'
import { connect } from './ioredis.mjs'

export function open (setup) {
  const { load, entries, url, fleet } = setup
  const store = bentostore()
  // `serialize: false` is faster, but fails in front of Redis.
  if (entries > 0) store.useL1Layer(memoryDriver({ maxItems: entries, serialize: url !== undefined }))
  if (url !== undefined) store.useL2Layer(redisDriver({ connection: connect(setup) }))
  if (fleet) store.useBus(redisBusDriver({ connection: { host: '127.0.0.1', port: Number(new URL(url).port) }, retryQueue: { enabled: true } }))
  const guards = fleet ? { suppressL2Errors: true, l2CircuitBreakerDuration: '1s' } : {}
  const cache = new BentoCache({ default: 'users', ttl: TTL, stores: { users: store }, ...guards }).use('users')
  return { get: (key) => cache.getOrSet({ key, factory: () => load(key) }), clear: (key) => cache.delete({ key }) }
}
