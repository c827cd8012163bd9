// The `asc` package's class. The engine keeps the memory, shares the walks and knows which a `clear` has overtaken.
// The program's own layers are walked by the loader rather than as tiers: any of them may be the origin, so none may be
// passed over for being slow, or cleared unless the program asks.
import { Engine } from '../cache/engine.js'
import { ignore } from '../util/errors.js'
import type { Call } from '../cache/call.js'
import { keyChange } from '../cache/write/invalidation.js'
import { KeyQueue } from '../cache/tiers/key-queue.js'
import type { Policy } from '../cache/settings/policy.js'
import { NO_TAGS } from '../data/tags.js'
import { memoryLayer } from '../layers/memory/index.js'
import { find, tell, type Box, type UserLayer } from './asc-layers.js'
import { parseParams } from './asc-params.js'
import { byReference } from './by-reference.js'

const SILENT = { info: ignore, warn: ignore }

/** A drop-in for the `asc` package: version 2.1 with promises, and 2.0 with callbacks. */
class ASC<K = unknown, V = unknown> {
  readonly #engine = new Engine({ name: 'asc', namespace: '', logger: SILENT, values: byReference, transparent: true })
  /** Keeps each key's writes to the layers in the order in which they were asked for. */
  readonly #writes = new KeyQueue()
  readonly #policy: Policy
  readonly #layers: readonly UserLayer[]

  constructor (params: ASC.Params<K, V> | Array<ASC.Layer<K, V>> | ASC.Layer<K, V>['get'])
  constructor (params: ASC.ConstructorParams<K, V>)
  constructor (params: unknown) {
    const { layers, ttl } = parseParams(params)
    this.#layers = layers
    const memory = ttl === 0 ? [] : [{ layer: memoryLayer(), ttl: undefined }]
    this.#policy = this.#engine.addPolicy({ layers: memory, ttl, timeout: Infinity })
  }

  /** The value from the first layer that has it. The layers above that one are filled. */
  get (key: K): Promise<V>
  get (key: K, done: (error: Error | null, data: V) => void): void
  get (key: K, done?: unknown): Promise<unknown> | void {
    if (typeof done !== 'function') return this.#get(key, false).then((box) => box?.value)
    const called = this.#get(key, true).then((box) => done(null, box?.value), (error: unknown) => done(error))
    called.catch((error: unknown) => {
      // asc 2.0 swallows what this callback throws, so a program may count on surviving it.
      process.emitWarning(error instanceof Error ? error : 'the callback of get threw')
    })
  }

  /** Gives the value to every layer that has `set`. A layer's failure is ignored. */
  set (key: K, data: V): Promise<void>
  set (key: K, data: V, done: (error?: Error) => void): void
  set (key: K, data: V, done?: unknown): Promise<void> | void {
    return finish(this.#set(key, data, typeof done === 'function'), done)
  }

  /** Clears the key from every layer that has `clear`. A layer's failure is ignored. */
  clear (key: K): Promise<void>
  clear (key: K, done: (error?: Error) => void): void
  clear (key: K, done?: unknown): Promise<void> | void {
    return finish(this.#clear(key, typeof done === 'function'), done)
  }

  async #get (key: K, callbacks: boolean): Promise<Box | undefined> {
    const call: Call = this.#call(key, () => this.#load(call, key, callbacks))
    const held = this.#engine.reader.memoryItem(this.#policy, call.id)
    if (held !== undefined) return held.value as Box
    const { item } = await this.#engine.reader.read(call)
    await this.#writes.pending(call.id)
    return item?.value as Box | undefined
  }

  async #load (call: Call, key: K, callbacks: boolean): Promise<Box | undefined> {
    // A layer that an earlier `clear` or `set` has yet to reach still holds the old value.
    const earlier = this.#writes.pending(call.id)
    if (earlier !== undefined) await earlier
    const found = await find(this.#layers, key, callbacks)
    const flight = this.#engine.flights.get(call.id)
    if (found !== undefined && flight?.call === call) {
      // The fill takes its turn now, ahead of any later `clear`, but lets memory have the value first.
      this.#writes.run(call, async () => {
        await flight.done
        await tell(found.above, 'set', [key, found.box.value], callbacks)
      }).catch(ignore)
    }
    return found?.box
  }

  async #set (key: K, value: V, callbacks: boolean): Promise<void> {
    const engine = this.#engine
    const call = this.#call(key)
    // In asc 2.1 `undefined` is a miss, and in 2.0 a value.
    const box = value === undefined && !callbacks ? undefined : { value }
    await Promise.all([
      engine.invalidator.set(call, engine.items.create(call, box, undefined)),
      this.#writes.run(call, () => tell(this.#layers, 'set', [key, value], callbacks))
    ])
  }

  async #clear (key: K, callbacks: boolean): Promise<void> {
    const call = this.#call(key)
    await Promise.all([
      this.#engine.invalidator.invalidate(keyChange(call)),
      this.#writes.run(call, () => tell(this.#layers, 'clear', [key], callbacks))
    ])
  }

  /** To asc a key is its JSON, so that is the key which the engine gets. */
  #call (key: K, loader?: Call['loader']): Call {
    const id = String(JSON.stringify(key))
    const unused = { partition: undefined, cradle: undefined, ttl: undefined, many: false, direct: false }
    return { id, key: id, loader, policy: this.#policy, tags: NO_TAGS, ...unused }
  }
}

function finish (work: Promise<void>, done: unknown): Promise<void> | void {
  if (typeof done !== 'function') return work
  // Outside the promise, so that what the callback throws is an ordinary exception.
  work.then(() => process.nextTick(done), (error: unknown) => process.nextTick(done, error))
}

declare namespace ASC {
  interface MemoryParams {
    disabled?: boolean
    /** Milliseconds. Default 60,000. `0` keeps nothing. */
    ttl?: number
  }

  /** A layer of asc 2.1. `undefined` is a miss. */
  interface CacheLayer<K, V> {
    get: (key: K) => Promise<V | undefined>
    set?: (key: K, data: V) => Promise<unknown>
    clear?: (key: K) => Promise<unknown>
  }

  /** The options of asc 2.1. */
  interface ConstructorParams<K, V> {
    memory?: MemoryParams
    layers?: Array<CacheLayer<K, V>>
    get?: CacheLayer<K, V>['get']
  }

  /** A layer of either version: each function returns a promise or calls `done`, to which an `Error` is a miss. */
  interface Layer<K, V> {
    get: (key: K, done: (error: Error | null, data?: V) => void) => PromiseLike<V | undefined> | void
    set?: (key: K, data: V, done: (error?: Error | null) => void) => unknown
    clear?: (key: K, done: (error?: Error | null) => void) => unknown
  }

  /** The options of either version. */
  interface Params<K, V> {
    memory?: MemoryParams
    layers?: Array<Layer<K, V>>
    /** The origin, asked after all the layers. */
    get?: Layer<K, V>['get']
  }
}

export = ASC
