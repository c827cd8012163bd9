import { now } from '../util/clock.js'
import { errorCodes, fail, show } from '../util/errors.js'
import { Handle } from '../cache/handle.js'
import { outsideTransaction } from '../cache/transaction.js'
import type { Item } from '../data/item.js'
import { checkOptions, duration, flag, invalid, isRecord, text } from '../util/options.js'
import type { Cache } from '../cache/types.js'

/** A key of the abstract-cache protocol. */
export type AbstractKey = string | { id: string | number, segment?: string }

/** What `get` finds: a deep copy of the value, when it was stored, and the milliseconds that it has left. */
export interface AbstractResult<T = unknown> {
  item: T
  stored: number
  ttl: number
}

type Callback<T> = (error: Error | null, result: T) => void

/**
 * A client of the abstract-cache protocol. Each method calls the callback if it is given one, and else returns a
 * promise.
 */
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
  useAwait?: boolean | string
  /** The segment of keys that name none. Default `'default'`. */
  segment?: string
}

const CHECKS = { useAwait: flag, segment: text }
const ID_TYPES = ['string', 'number', 'bigint']

/** Gives a cache the abstract-cache protocol. Entries are filed under `[segment, id]`, and no loader is called. */
export function toAbstractCache (cache: Pick<Cache, 'stats'>, options: AbstractCacheOptions = {}): AbstractCache {
  const { useAwait = false, segment = 'default' } = checkOptions(options, CHECKS, 'toAbstractCache')
  const handle = handleOf(cache)
  const keyOf = (key: unknown): unknown[] => {
    if (typeof key === 'string') return [segment, key]
    // Other clients join the two into one text, so 7 and '7' are the same id.
    if (isRecord(key) && ID_TYPES.includes(typeof key.id)) return [key.segment || segment, String(key.id)]
    const expected = 'a string, or { id, segment } with a string or a number as id'
    throw fail('ASC_ERR_INVALID_KEY', `The key is ${show(key)}; expected ${expected}`)
  }
  const find = async (given: unknown): Promise<Item | undefined> => {
    const key = keyOf(given)
    try {
      const { item } = await handle.lookUp(key, { loader: null })
      return item?.value === undefined ? undefined : item
    } catch (error) {
      // Ids come from request headers and cookies. One too long to have been stored is a miss, not a 500.
      if (error instanceof errorCodes.ASC_ERR_INVALID_KEY) return undefined
      throw error
    }
  }
  // The types of @fastify/caching let a caller of `set` leave out the callback and ignore the result.
  const unheeded = useAwait ? undefined : (error: unknown): void => handle.engine.faults.report('set failed', error)
  return {
    await: useAwait,
    get: eitherWay(1, async (key) => {
      const item = await find(key)
      if (item === undefined) return null
      const age = now() - item.loadedAt
      return {
        item: handle.engine.values.handOut(item, true),
        stored: Math.round(Date.now() - age),
        ttl: Math.max(Math.round(handle.policy.life(item) - age), 0)
      }
    }),
    set: eitherWay(2, async (key, value, ttl) => {
      const lifetime = ttl == null ? undefined : duration(ttl, { owner: 'set', option: 'ttl' })
      // What is stored here, such as a session, is no copy of a row that could be loaded again.
      await outsideTransaction(() => handle.set(keyOf(key), value, { ttl: lifetime }))
    }, unheeded),
    has: eitherWay(1, async (key) => await find(key) !== undefined),
    delete: eitherWay(1, async (key) => await handle.clear(keyOf(key))),
    start: eitherWay(0, async () => await handle.engine.lifecycle.starting),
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

/** The callback is the last argument, if that is a function and comes after the `required` ones. */
function eitherWay<T> (
  required: number, method: (...args: unknown[]) => Promise<T>, unheeded?: (error: unknown) => void
) {
  return (...args: unknown[]): Promise<T> | undefined => {
    const callback = args.length > required ? args.at(-1) : undefined
    if (typeof callback !== 'function') {
      const result = method(...args)
      if (unheeded !== undefined) result.catch(unheeded)
      return result
    }
    // Outside the promise, so that what the callback throws is an ordinary exception.
    method(...args.slice(0, -1)).then(
      (value) => process.nextTick(callback, null, value),
      (error: unknown) => process.nextTick(callback, error)
    )
    return undefined
  }
}
