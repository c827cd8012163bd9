import { createNotificationPair, Loader, RedisCache } from 'layered-loader'
import { REDIS_TIMEOUT, TTL } from './index.mjs'
import { connect } from './ioredis.mjs'

export function open (setup) {
  const { load, entries, url, fleet } = setup
  const bus = fleet ? createNotificationPair({ channel: 'users', consumerRedis: connect(setup), publisherRedis: connect(setup) }) : {}
  const loader = new Loader({
    // Its docs name FIFO as the fastest kind.
    inMemoryCache: entries > 0 ? { cacheType: 'fifo-map', ttlInMsecs: TTL, maxItems: entries } : undefined,
    asyncCache: url === undefined ? undefined : new RedisCache(connect(setup), { json: true, ttlInMsecs: TTL, timeoutInMsecs: fleet ? REDIS_TIMEOUT : undefined }),
    dataSourceGetOneFn: load,
    notificationConsumer: bus.consumer,
    notificationPublisher: bus.publisher,
    logger: { error () {} }
  })
  return { get: (key) => loader.get(key), clear: (key) => loader.invalidateCacheFor(key) }
}
