import '../types/fastify.js'

export { ascPlugin, ascPlugin as default, createCache } from './assemble.js'
export { aroundTransaction } from './cache/transaction.js'
export { errorCodes } from './util/errors.js'
export { toAbstractCache } from './compat/to-abstract-cache.js'
export { fromAbstractCache } from './layers/abstract-cache.js'
export { memoryLayer } from './layers/memory/index.js'
export { redisLayer } from './layers/redis/index.js'

export type { AscError, ErrorCode } from './util/errors.js'
export type {
  Change, Entry, Feed, Logger, Ref, RemovalReason, Store, StoreAnswer, StoredEntry, StoreHost, StoreLayer,
  StoreRead, StoreWrite
} from './data/store.js'
export type {
  Cache, CacheSettings, CacheStats, CallOptions, CreateCacheOptions, Duration, Key, Layer, LayerSetting, LayerStats,
  Loader, LoaderContext, PlainLayer, StandaloneCache
} from './cache/types.js'
export type { AbstractCache } from './compat/to-abstract-cache.js'
export type { AbstractCacheClient } from './layers/abstract-cache.js'
export type { MemoryLayerOptions } from './layers/memory/index.js'
export type { Codec } from './layers/redis/format.js'
export type { RedisLayerOptions } from './layers/redis/index.js'
export type {
  AscPluginOptions, AscRouteOptions, CacheOptions, FastifyAsc, HttpOptions, ResponseCache, ResponseOptions
} from './plugin/types.js'
