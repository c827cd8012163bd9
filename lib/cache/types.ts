// The types that users of a cache see.
import type { ChangeSource } from '../data/changes.js'
import type { Logger, MaybePromise, RemovalReason, StoreLayer } from '../data/store.js'
import type { Duration, Key, OrText, PlainLayer } from '../data/types.js'

export type { Duration, Key, PlainLayer }

/** The second argument of a loader. */
export interface LoaderContext<V = unknown, C = unknown> {
  /** The app's cradle, or the request's with `scope: 'request'`. Empty outside Fastify. */
  readonly cradle: C
  /** Aborted at the `timeout` and on close, never because one client left. */
  readonly signal: AbortSignal
  /** The tenant or user that the load is for, if the cache has partitions. */
  readonly partition: string | undefined
  /** The value that is being replaced, if it is still held and was not invalidated. */
  readonly previous: V | undefined
  /** Sets this entry's lifetime. In a batch, that of every entry. */
  setTtl (ttl: Duration): void
  /** Adds tags to this entry. In a batch, to every entry. */
  addTags (...tags: string[]): void
}

/** Fetches one value from the origin. `undefined` means that there is none. */
export type Loader<K = Key, V = unknown, C = unknown> =
  (key: K, context: LoaderContext<V, C>) => MaybePromise<V | undefined>

/** What `getMany` returns. An `Error` in a key's place rejects that key. */
type BatchValues<K, V> = ReadonlyArray<V | Error | undefined> | ReadonlyMap<K, V | Error | undefined>

/** Options of one call. They apply to the entry that the call stores, if it stores one. */
export interface CallOptions {
  /** The entry's lifetime, longer or shorter than the cache's. */
  ttl?: Duration | undefined
  /** Tags for `clearTags`, besides those of the `tags` setting. */
  tags?: readonly string[]
}

/** A value of a column. */
type ColumnValue = string | number | bigint

/** A method's type, so that a function which names a narrower key fits. */
type ColumnPicker<K, V> = {
  pick (key: K, value: V): ColumnValue | readonly ColumnValue[] | null | undefined
}['pick']

/** By table: `true` for all its rows, the column that holds the key, or by column a function that gives the values. */
export type Follows<K = Key, V = unknown> =
  Readonly<Record<string, boolean | string | Readonly<Record<string, ColumnPicker<K, V>>>>>

/** One level of a cache. */
export type Layer = StoreLayer | PlainLayer

/** A layer or the name of its registration, alone or with a cap on the time that an entry spends in it. */
export type LayerSetting = string | Layer | { use: string | Layer, ttl?: Duration | undefined }

/**
 * The settings of a cache that need no Fastify. docs/settings.md has them all. `Previous` stands apart from `V` so that
 * `V` can still be inferred from a loader that uses its context.
 */
export interface CacheSettings<K = Key, V = unknown, C = unknown, Previous = V> {
  /** Fastest first. Falsy entries are skipped, and `[]` only shares concurrent loads. Default `['memory']`. */
  layers?: ReadonlyArray<LayerSetting | false | 0 | null | undefined>
  /** How long a value is fresh, from its load. `0` stores nothing. Default 60 s, or the longest layer `ttl`. */
  ttl?: Duration | undefined
  /** Loads one value. */
  get? (key: K, context: LoaderContext<Previous, C>): MaybePromise<V | undefined>
  /** Loads many values: an array in the order of the keys, or a `Map`. Misses of one tick share a call. */
  getMany? (keys: K[], context: LoaderContext<Array<Previous | undefined>, C>): MaybePromise<BatchValues<K, V>>
  /** The key of a value from `getMany`, which may then return rows in any order and leave out the missing. */
  keyOf? (value: V): Key
  /** Applied to each key before anything else, such as `Number` or a function that lowers the case. */
  normalizeKey? (key: NoInfer<K>): K
  /** The most loader calls at once in this process. Further reads wait their turn. Default: no limit. */
  maxLoads?: OrText<number>
  /** The most keys in one call of `getMany`. Default: no limit. */
  maxBatchSize?: OrText<number>
  /** The tags of an entry, for `clearTags`. */
  tags? (key: K, value: V): readonly string[]
  /** How long after `ttl` the old value is served during a background refresh. */
  staleWhileRevalidate?: Duration | undefined
  /** How long after `ttl` the old value is served when the loader fails. */
  staleIfError?: Duration | undefined
  /** The fraction of `ttl` after which a hit starts a background refresh. */
  refreshAhead?: OrText<number | false>
  /** How long "nothing there" is remembered. Default 0. */
  notFoundTtl?: Duration | undefined
  /** The fraction by which `ttl` is randomly shortened. */
  jitter?: OrText<number>
  /** The loader's deadline. Default 30 s. */
  timeout?: Duration | undefined
  /** The wait after which a value within a stale window is served while the load goes on. */
  softTimeout?: Duration | false | undefined
  /** Part of every key in a shared layer. Default: the prefix of the context that defines the cache. */
  namespace?: string | undefined
  /** An entry of another version is a miss. Invalidations cross versions. */
  version?: string | number | undefined
  /** `false`: only reads through views and the loader's `cradle` become dependencies. */
  track?: OrText<boolean>
  /** Loads run in the async context of the boot, not in that of the read that started them. */
  detached?: OrText<boolean>
  /** A source of database changes, such as `postgresChanges` makes. */
  changes?: ChangeSource | undefined
  /** The tables that the entries come from. A change to their rows clears the entry. Needs `changes`. */
  follows?: Follows<K, V> | undefined
  /** The fraction of hits to check against the origin, in the background. */
  verify?: OrText<number>
  /** Hand out mutable copies instead of frozen values. */
  clone?: OrText<boolean>
  /** Called when an entry leaves memory. */
  onRemove? (key: K, reason: RemovalReason): unknown
  /** The most characters in a key, a tag or a partition. Default 8,192. */
  maxKeyLength?: OrText<number>
  /** The deepest nesting of a key or a value. Default 100, at most 1,000. */
  maxDepth?: OrText<number>
  /** A value that takes more memory than this is returned without being cached. Default 16 MiB. */
  maxValueBytes?: OrText<number>
}

/** The options of `createCache`. */
export interface CreateCacheOptions<K = Key, V = unknown, Previous = V> extends CacheSettings<K, V, unknown, Previous> {
  /** Caches with the same name, namespace and Redis share their entries. */
  name: string
  /** Takes faults. By default they become process warnings. */
  logger?: Logger
}

/** Counters of one layer, for one cache. */
export interface LayerStats {
  name: string
  /** Look-ups that ended here. Concurrent reads of one key may share a look-up. */
  hits: number
  /** Look-ups that went on to the next layer or the loader. */
  misses: number
  /** Operations that failed or timed out, and entries that could not be read. */
  errors: number
  /** Entries dropped from this process to make room. */
  evictions: number
  /** Held in this process. 0 for a layer outside it. */
  entries: number
  /** The estimated memory of those entries. */
  bytes: number
  /** Whether reads pass the layer by at present. */
  skipped: boolean
  /** Invalidations that have not reached the layer yet. */
  queued: number
}

/** Counters of one cache in this process, over all contexts and partitions. */
export interface CacheStats {
  name: string
  namespace: string
  /** Reads answered with a fresh value from a layer. */
  hits: number
  /** Reads answered with a value past its `ttl`. */
  staleHits: number
  /** Reads that no layer answered. */
  misses: number
  /** Misses that were answered by another read's load, here or on another instance. */
  sharedLoads: number
  /** Calls of a loader. */
  loads: number
  /** Milliseconds spent in them. */
  loadTime: number
  /** Loads that failed. */
  errors: number
  /** Hits that were compared with the origin. Only with `verify`. */
  verified?: number
  /** Those that differed although no invalidation came. Only with `verify`. */
  mismatches?: number
  /** The sum over `layers`. */
  evictions: number
  /** The sum over `layers`. */
  entries: number
  /** The sum over `layers`. */
  bytes: number
  /** Every layer that any context uses for this cache. */
  layers: LayerStats[]
  /** For a cache with `follows`. All that was committed more than `lag` milliseconds ago has been applied. */
  changes?: { lag: number }
}

/**
 * The answer may be another loader's, so a loader that returns `R` only tells whether there may be none, unless `V` is
 * unknown.
 */
type Loaded<V, R> = unknown extends V ? R : V | Extract<R, undefined>

/**
 * A tiered cache of values `V` under keys `K`. `C` is the cradle that inline loaders get. Values come out deeply
 * frozen, unless the cache has `clone: true`.
 *
 * @example
 * declare module '@fastify/awilix' {
 *   interface Cradle { userCache: Cache<string, User> }
 * }
 */
export interface Cache<K = Key, V = unknown, C = unknown> {
  /** The value from the first layer that has it, or from the loader. Concurrent calls share one walk. */
  get (key: K, options?: CallOptions): Promise<V | undefined>
  /** The same, with a loader for this call. */
  get<R extends V | undefined, Given extends K = K> (
    key: Given, loader: (key: Given, context: LoaderContext<V, C>) => MaybePromise<R>, options?: CallOptions
  ): Promise<Loaded<V, R>>
  /** The same, with a loader that may be absent. */
  get (key: K, loader: Loader<K, V, C> | undefined, options?: CallOptions): Promise<V | undefined>
  /** The values in the order of the keys. Only those neither cached nor in flight are loaded. */
  getMany (keys: readonly K[], options?: CallOptions): Promise<Array<V | undefined>>
  /** Replaces the value in every layer, context and instance. */
  set (key: K, value: V, options?: CallOptions): Promise<void>
  /** Whether a layer has a fresh value. Never loads. */
  has (key: K): Promise<boolean>
  /** The fresh value, if a layer has one. Never loads. */
  peek (key: K): Promise<V | undefined>
  /** Invalidates the key in every layer, context and instance, and all that was built from it. */
  clear (key: K): Promise<void>
  /** As `clear` for each key, in a few round trips. */
  clearMany (keys: readonly K[]): Promise<void>
  /** Invalidates the entries that have any of these tags: those of this partition, if this is one. */
  clearTags (tags: readonly string[]): Promise<void>
  /** Invalidates every entry: those of this partition, if this is one. */
  clearAll (): Promise<void>
  /** The same cache, within one partition. */
  partition (id: string): Cache<K, V, C>
  /** A copy of the counters. */
  stats (): CacheStats
}

/** A cache that stands alone, and so must be closed by its owner. */
export interface StandaloneCache<K = Key, V = unknown> extends Cache<K, V> {
  /** Aborts loads in flight and closes the connections that its layers opened. */
  close (): Promise<void>
}
