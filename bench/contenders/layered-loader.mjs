// It wants ioredis 6 and bentocache wants 5, so this one gets its clients from the package under another name.
import { Redis } from 'ioredis6'
import { createNotificationPair, Loader, RedisCache } from 'layered-loader'
import { REDIS_TIMEOUT, TTL } from './index.mjs'
import { connect } from './ioredis.mjs'

export async function open (setup) {
  const { load, entries, url, fleet, name = 'users', ttl = TTL } = setup
  const client = () => connect(setup, Redis)
  const bus = fleet ? createNotificationPair({ channel: name, consumerRedis: client(), publisherRedis: client() }) : {}
  const inRedis = { prefix: name, json: true, ttlInMsecs: ttl, timeoutInMsecs: fleet ? REDIS_TIMEOUT : undefined }
  const loader = new Loader({
    // Its docs name FIFO as the fastest kind.
    inMemoryCache: entries > 0 ? { cacheType: 'fifo-map', ttlInMsecs: ttl, maxItems: entries } : undefined,
    asyncCache: url === undefined ? undefined : new RedisCache(client(), inRedis),
    dataSourceGetOneFn: load,
    notificationConsumer: bus.consumer,
    notificationPublisher: bus.publisher,
    logger: { error () {} }
  })
  await loader.init()
  // The short cut that its docs give for high load.
  const get = (key) => loader.getInMemoryOnly(key) ?? loader.getAsyncOnly(key)
  return { get, clear: (key) => loader.invalidateCacheFor(key) }
}
