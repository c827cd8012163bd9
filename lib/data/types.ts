// The public types that the engine and the layers both speak of.
import type { MaybePromise } from './store.js'

/** Milliseconds, or text such as `'30s'`, `'5 min'` or `'60000'`. */
export type Duration = number | string

/**
 * A string, number, bigint, boolean, date, `URLSearchParams` or object with `toJSON`, or an array or plain object of
 * them. Neither property order nor undefined members matter.
 */
export type Key = string | number | bigint | boolean | object

/** A layer that keeps bare values under original keys. Without `set` it is a read-only source. */
export interface PlainLayer<K = Key, V = unknown> {
  /** `undefined` is a miss. */
  get (key: K): MaybePromise<V | undefined>
  /** `ttl` is in milliseconds, and may be `Infinity`. */
  set? (key: K, value: V, options: { ttl: number }): unknown
  /** A layer with `set` needs this too, or the cache's `clear` rejects. */
  clear? (key: K): unknown
}

/** A setting that may also come from the environment: as text, or not at all. */
export type OrText<T> = T | string | undefined
