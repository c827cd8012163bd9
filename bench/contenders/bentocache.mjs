import { BentoCache, bentostore } from 'bentocache'
import { memoryDriver } from 'bentocache/drivers/memory'
import { redisBusDriver, redisDriver } from 'bentocache/drivers/redis'
import { TTL } from './index.mjs'
import { connect } from './ioredis.mjs'

export function open (setup) {
  const { load, entries, url, fleet, name = 'users', ttl = TTL } = setup
  const store = bentostore()
  // `serialize: false` is faster, but in front of Redis a value that came from there cannot be read again.
  if (entries > 0) store.useL1Layer(memoryDriver({ maxItems: entries, serialize: url !== undefined }))
  if (url !== undefined) store.useL2Layer(redisDriver({ connection: connect(setup) }))
  if (fleet) {
    const connection = { host: '127.0.0.1', port: Number(new URL(url).port) }
    store.useBus(redisBusDriver({ connection, retryQueue: { enabled: true } }))
  }
  const guards = fleet ? { suppressL2Errors: true, l2CircuitBreakerDuration: '1s' } : {}
  const cache = new BentoCache({ default: name, prefix: name, ttl, stores: { [name]: store }, ...guards }).use(name)
  return { get: (key) => cache.getOrSet({ key, factory: () => load(key) }), clear: (key) => cache.delete({ key }) }
}
