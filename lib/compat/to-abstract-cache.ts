import { now } from '../cache/clock.js'
import { fail, show } from '../cache/errors.js'
import { Handle } from '../cache/handle.js'
import { checkOptions, duration, flag, invalid, isRecord, text } from '../cache/options.js'
import type { Cache } from '../cache/types.js'

/** A key of the abstract-cache protocol. */
export type AbstractKey = string | { id: string, segment?: string }

/** What `get` finds: a deep copy of the value, when it was stored, and the milliseconds that it has left. */
export interface AbstractResult<T = unknown> {
  item: T
  stored: number
  ttl: number
}

type Callback<T> = (error: Error | null, result: T) => void

/** A client of the abstract-cache protocol. Each method calls the callback if it is given one, and else returns a promise. */
export interface AbstractCache {
  readonly await: boolean
  get<T = unknown> (key: AbstractKey): Promise<AbstractResult<T> | null>
  get<T = unknown> (key: AbstractKey, callback: Callback<AbstractResult<T> | null>): void
  set (key: AbstractKey, value: unknown, ttl: number): Promise<void>
  set (key: AbstractKey, value: unknown, ttl: number, callback?: Callback<void>): void
  has (key: AbstractKey): Promise<boolean>
  has (key: AbstractKey, callback: Callback<boolean>): void
  delete (key: AbstractKey): Promise<void>
  delete (key: AbstractKey, callback: Callback<void>): void
  start (): Promise<void>
  start (callback: Callback<void>): void
  stop (): Promise<void>
  stop (callback: Callback<void>): void
}

/** The options of `toAbstractCache`. */
export interface AbstractCacheOptions {
  /** The `await` property, by which abstract-cache chooses between promises and callbacks. Default `false`. */
  useAwait?: boolean
  /** The segment of keys that name none. Default `'default'`. */
  segment?: string
}

/** Gives a cache the abstract-cache protocol. Entries are filed under `[segment, id]`, and the cache's loader is never called. */
export function toAbstractCache (cache: Pick<Cache, 'stats'>, options: AbstractCacheOptions = {}): AbstractCache {
  const { useAwait = false, segment = 'default' } = checkOptions(options, { useAwait: flag, segment: text }, 'toAbstractCache')
  const handle = handleOf(cache)
  const keyOf = (key: unknown): unknown[] => {
    if (typeof key === 'string') return [segment, key]
    if (isRecord(key) && key.id !== undefined) return [key.segment || segment, key.id]
    throw fail('ASC_ERR_INVALID_KEY', `The key is ${show(key)}; expected a string or { id, segment }`)
  }
  return {
    await: useAwait,
    get: eitherWay(1, async (key) => {
      const { item } = await handle.lookUp(keyOf(key), { loader: null })
      if (item?.value === undefined) return null
      const age = now() - item.loadedAt
      return { item: handle.engine.values.handOut(item, true), stored: Math.round(Date.now() - age), ttl: Math.max(Math.floor(handle.policy.life(item) - age), 0) }
    }),
    set: eitherWay(3, async (key, value, ttl) => {
      await handle.set(keyOf(key), value, { ttl: ttl == null ? undefined : duration(ttl, { owner: 'set', option: 'ttl' }) })
    }),
    has: eitherWay(1, async (key) => await handle.has(keyOf(key))),
    delete: eitherWay(1, async (key) => await handle.clear(keyOf(key))),
    start: eitherWay(0, async () => await handle.engine.starting),
    // A cache of the plugin's closes with its app.
    stop: eitherWay(0, async () => { if ('close' in cache && typeof cache.close === 'function') await cache.close() })
  } as AbstractCache
}

function handleOf (cache: unknown): Handle {
  // `fastify.asc` gives its own cache under the name "asc".
  const handle = isRecord(cache) && typeof cache.cache === 'function' ? cache.cache('asc') : cache
  if (handle instanceof Handle) return handle
  throw invalid({ owner: 'toAbstractCache', option: 'cache' }, cache, 'a cache from createCache or the plugin')
}

function eitherWay<T> (arity: number, method: (...args: unknown[]) => Promise<T>): (...args: unknown[]) => Promise<T> | undefined {
  return (...args) => {
    const callback = args[arity]
    const result = method(...args.slice(0, arity))
    if (typeof callback !== 'function') return result
    // Outside the promise, so that what the callback throws is an ordinary exception.
    result.then((value) => process.nextTick(callback, null, value), (error: unknown) => process.nextTick(callback, error))
    return undefined
  }
}
