// Calls loaders: alone or in batches, with a context, a deadline and a span.
import { inKeyOrder } from './batch-result.js'
import { Batcher } from '../../util/batcher.js'
import { after, now } from '../../util/clock.js'
import { Deferred } from '../../util/deferred.js'
import { traceLoad } from '../../util/diagnostics.js'
import type { Engine } from '../engine.js'
import { fail } from '../../util/errors.js'
import type { Call, Flight } from '../read/flights.js'
import { intactKey } from '../../data/keys.js'
import { duration } from '../../util/options.js'
import type { Policy } from '../settings/policy.js'
import { returnRunner, takeRunner } from './reentry.js'
import { WorkMap } from '../../util/work-map.js'
import type { MaybePromise } from '../../data/store.js'
import { checkTags, NO_TAGS } from '../../data/tags.js'
import type { Duration, LoaderContext } from '../types.js'

/** What a loader says of its result besides the value. */
export interface Remarks {
  ttl: number | undefined
  readonly tags: string[]
  /** Tags in the stores' form, from a loader of this package's own. */
  storeTags: readonly string[]
  /** The last moment at which all that the value was built from is known to have been valid. */
  asOf: number
}

export interface Loaded {
  readonly value: unknown
  readonly remarks: Remarks
}

/** The context's functions are bound, because loaders destructure it. */
export class LoadContext<V> implements LoaderContext<V> {
  readonly cradle: unknown
  readonly partition: string | undefined
  readonly remarks: Remarks = { ttl: undefined, tags: [], storeTags: NO_TAGS, asOf: Infinity }
  readonly setTtl: (ttl: Duration) => void
  readonly addTags: (...tags: string[]) => void
  #controller: AbortController | undefined

  /** `background`: the callers have their answer already. */
  constructor (call: Call, owner: string, readonly previous: V | undefined, readonly background: boolean) {
    this.cradle = call.cradle
    this.partition = call.partition
    this.setTtl = (ttl) => { this.remarks.ttl = duration(ttl, { owner, option: 'setTtl' }) }
    this.addTags = (...tags) => { this.remarks.tags.push(...checkTags(tags, call.policy.maxKeyLength)) }
  }

  get signal (): AbortSignal {
    return (this.#controller ??= new AbortController()).signal
  }

  abort (reason: Error): void {
    (this.#controller ??= new AbortController()).abort(reason)
  }
}

export function canLoad ({ loader, policy }: Call): boolean {
  return loader !== null && (loader ?? policy.get ?? policy.getMany) !== undefined
}

export class Loads {
  private readonly running = new WorkMap<LoadContext<unknown>, (reason: Error) => void>()
  private readonly batchers = new Map<Policy, Map<string | undefined, Batcher<Flight, Loaded>>>()

  constructor (private readonly engine: Engine) {}

  load (flight: Flight): Promise<Loaded> {
    const { loader, policy, partition } = flight.call
    if (loader != null || policy.getMany === undefined) return this.loadOne(flight)
    const batchers = this.batchers.get(policy) ?? new Map<string | undefined, Batcher<Flight, Loaded>>()
    const batcher = batchers.get(partition) ?? new Batcher((flights: Flight[]) => {
      batchers.delete(partition)
      return this.loadMany(flights)
    }, { maxSize: policy.maxBatchSize })
    this.batchers.set(policy, batchers.set(partition, batcher))
    return batcher.add(flight)
  }

  abortAll (reason: Error): void {
    for (const [, abort] of this.running.entries()) abort(reason)
  }

  private async loadOne (flight: Flight): Promise<Loaded> {
    const { call } = flight
    const loader = (call.loader ?? call.policy.get) as NonNullable<Call['loader']>
    const context = new LoadContext(call, this.engine.label, this.previous(flight), flight.answered)
    const value = await this.run([flight], context, () => loader(intactKey(call), context))
    if (value === undefined && neverReturns(loader)) {
      this.engine.faults.report('a loader has no return statement, so every key counts as not found; add "return"')
    }
    return { value, remarks: context.remarks }
  }

  private async loadMany (flights: Flight[]): Promise<Loaded[]> {
    const first = flights[0] as Flight
    const { policy, many } = first.call
    if (flights.length === 1 && !many && policy.get !== undefined) return [await this.loadOne(first)]
    const context = new LoadContext(first.call, this.engine.label, flights.map((flight) => this.previous(flight)), false)
    const values = await this.run(flights, context, async () => {
      const keys = flights.map(({ call }) => intactKey(call))
      const given = [...keys]
      const result = await policy.getMany?.(given, context)
      const reordered = given.length === keys.length && given.some((key, index) => !Object.is(key, keys[index]))
      return inKeyOrder(result, flights.map(({ call }) => call), reordered, this.engine.label)
    })
    return Array.from(values, (value) => ({ value, remarks: context.remarks }))
  }

  private previous (flight: Flight): unknown {
    const item = flight.previous?.item
    return item === undefined || flight.overtaken(item.tags) ? undefined : this.engine.values.handOut(item, flight.call.policy.clone)
  }

  private async run<T> (flights: Flight[], context: LoadContext<unknown>, loader: () => MaybePromise<T>): Promise<T> {
    const { engine } = this
    const { timeout } = (flights[0] as Flight).call.policy
    engine.assertOpen()
    const result = new Deferred<T>()
    let aborted = false
    const abort = (reason: Error): void => {
      aborted = true
      result.reject(reason)
      context.abort(reason)
    }
    const timer = after(timeout, () => abort(fail(
      'ASC_ERR_TIMEOUT',
      `${engine.label}: the loader did not finish within the timeout of ${timeout} ms. It hangs, or waits for its own key`
    )))
    const runner = takeRunner()
    const startedAt = now()
    for (const flight of flights) flight.load = runner
    this.running.set(context, abort)
    engine.meter.loadStarted()
    let failed = false
    try {
      return await traceLoad(() => {
        runner(loader).then(result.resolve, result.reject)
        return result.promise
      }, () => ({ cache: engine.name, namespace: engine.namespace, partition: context.partition, keys: flights.map(({ call }) => call.key) }))
    } catch (error) {
      failed = true
      throw error
    } finally {
      clearTimeout(timer)
      for (const flight of flights) flight.load = undefined
      this.running.delete(context)
      if (!aborted) returnRunner(runner)
      engine.meter.loadEnded(now() - startedAt, failed)
    }
  }
}

/** Whether the function has a body in braces that is not empty and has no `return`. */
function neverReturns (loader: (...args: never[]) => unknown): boolean {
  const source = Function.prototype.toString.call(loader)
  return /^[^=]*?(\)|=>)\s*\{\s*[^\s}]/.test(source) && !/\breturn\b|\[native code\]/.test(source)
}
