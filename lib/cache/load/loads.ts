// Calls loaders: alone or in batches, with a context, a deadline and a span.
import { intactKey } from '../../data/keys.js'
import type { MaybePromise } from '../../data/store.js'
import type { ValueRules } from '../../data/values.js'
import { Batcher } from '../../util/batcher.js'
import { after, now } from '../../util/clock.js'
import { Deferred } from '../../util/deferred.js'
import { traceLoad } from '../../util/diagnostics.js'
import { fail } from '../../util/errors.js'
import { WorkMap } from '../../util/work-map.js'
import type { Call } from '../call.js'
import { Dependencies } from '../dependencies/dependencies.js'
import type { Sources } from '../dependencies/sources.js'
import type { Lifecycle } from '../lifecycle.js'
import type { Faults } from '../observe/faults.js'
import type { Meter } from '../observe/meter.js'
import type { Flight } from '../read/flights.js'
import type { Policy } from '../settings/policy.js'
import { currentTransaction, type Transaction } from '../transaction.js'
import { inKeyOrder } from './batch-result.js'
import { LoadContext, type LoadHints } from './load-context.js'
import { returnRunner, takeRunner } from './reentry.js'

export interface Loaded {
  readonly value: unknown
  readonly hints: LoadHints
}

/** What loads need of their cache. */
export interface LoadParts {
  readonly name: string
  readonly namespace: string
  readonly lifecycle: Lifecycle
  readonly values: ValueRules
  readonly faults: Faults
  readonly meter: Meter
  readonly sources: Sources
  /** Whether what its loaders read counts for their callers, and not for its own entries. */
  readonly transparent: boolean
}

type Batch = Batcher<Flight, Loaded>

export class Loads {
  private readonly running = new WorkMap<LoadContext<unknown>, (reason: Error) => void>()
  /** This turn's batches: by transaction, then by policy, then by partition. */
  private readonly batches = new Map<Transaction | undefined, Map<Policy, Map<string | undefined, Batch>>>()

  constructor (private readonly cache: LoadParts) {}

  load (flight: Flight): Promise<Loaded> {
    const { loader, policy } = flight.call
    if (loader != null || policy.getMany === undefined) return this.loadOne(flight)
    return this.batchFor(flight).add(flight)
  }

  abortAll (reason: Error): void {
    for (const [, abort] of this.running.entries()) abort(reason)
  }

  private batchFor ({ call: { policy, partition } }: Flight): Batch {
    const transaction = currentTransaction()
    const byPolicy = this.batches.get(transaction) ?? new Map<Policy, Map<string | undefined, Batch>>()
    const byPartition = byPolicy.get(policy) ?? new Map<string | undefined, Batch>()
    const batch = byPartition.get(partition) ?? new Batcher((flights: Flight[]) => {
      byPartition.delete(partition)
      if (byPartition.size === 0) byPolicy.delete(policy)
      if (byPolicy.size === 0 && this.batches.get(transaction) === byPolicy) this.batches.delete(transaction)
      return this.loadMany(flights)
    }, { maxSize: policy.maxBatchSize })
    this.batches.set(transaction, byPolicy.set(policy, byPartition.set(partition, batch)))
    return batch
  }

  private async loadOne (flight: Flight): Promise<Loaded> {
    const { call } = flight
    const loader = (call.loader ?? call.policy.get) as NonNullable<Call['loader']>
    const context = this.contextFor([flight], this.previous(flight), flight.answered)
    const value = await this.run([flight], context, () => loader(intactKey(call), context))
    if (value === undefined && neverReturns(loader)) {
      this.cache.faults.report('a loader has no return statement, so every key counts as not found; add "return"')
    }
    return { value, hints: context.hints }
  }

  private async loadMany (flights: Flight[]): Promise<Loaded[]> {
    const first = flights[0] as Flight
    const { policy, many } = first.call
    if (flights.length === 1 && !many && policy.get !== undefined) return [await this.loadOne(first)]
    const context = this.contextFor(flights, flights.map((flight) => this.previous(flight)), false)
    const values = await this.run(flights, context, async () => {
      const keys = flights.map(({ call }) => intactKey(call))
      const given = [...keys]
      const result = await policy.getMany?.(given, context)
      const reordered = given.length === keys.length && given.some((key, index) => !Object.is(key, keys[index]))
      return inKeyOrder(result, flights.map(({ call }) => call), reordered, this.cache.lifecycle.label)
    })
    return Array.from(values, (value) => ({ value, hints: context.hints }))
  }

  private contextFor<V> (flights: readonly Flight[], previous: V, background: boolean): LoadContext<V> {
    const { lifecycle, sources, transparent } = this.cache
    const { call } = flights[0] as Flight
    const { partition, policy } = call
    const shared = flights.some((flight) => flight.mayFillSharedTier)
    const dependencies = new Dependencies(sources, { partition, shared, tracks: policy.track, entries: flights.length })
    if (transparent) dependencies.close()
    return new LoadContext({ call, owner: lifecycle.label, previous, background, dependencies })
  }

  private previous (flight: Flight): unknown {
    const item = flight.previous?.item
    if (item === undefined || flight.overtaken(item.tags)) return undefined
    return this.cache.values.handOut(item, flight.call.policy.clone)
  }

  private async run<T> (flights: Flight[], context: LoadContext<unknown>, loader: () => MaybePromise<T>): Promise<T> {
    const { lifecycle, meter } = this.cache
    const { policy } = (flights[0] as Flight).call
    lifecycle.assertOpen()
    const result = new Deferred<T>()
    let aborted = false
    const abort = (reason: Error): void => {
      aborted = true
      result.reject(reason)
      context.abort(reason)
    }
    const timer = after(policy.timeout, () => abort(timedOut(lifecycle.label, policy.timeout)))
    const runner = takeRunner()
    const startedAt = now()
    for (const flight of flights) flight.load = runner
    this.running.set(context, abort)
    meter.loadStarted()
    let failed = false
    try {
      return await traceLoad(() => {
        this.enter(policy, context, () => runner(loader)).then(result.resolve, result.reject)
        return result.promise
      }, () => this.describe(flights))
    } catch (error) {
      failed = true
      throw error
    } finally {
      clearTimeout(timer)
      context.hints.dependencies.close()
      for (const flight of flights) flight.load = undefined
      this.running.delete(context)
      if (!aborted) returnRunner(runner)
      meter.loadEnded(now() - startedAt, failed)
    }
  }

  /** Calls the loader in the async context that it is to have. */
  private enter<T> ({ inBootContext }: Policy, { hints }: LoadContext<unknown>, loader: () => T): T {
    const tracked = this.cache.transparent ? loader : () => hints.dependencies.run(loader)
    return inBootContext === undefined ? tracked() : inBootContext(tracked)
  }

  private describe (flights: readonly Flight[]): object {
    const { name: cache, namespace } = this.cache
    return { cache, namespace, partition: flights[0]?.call.partition, keys: flights.map(({ call }) => call.key) }
  }
}

function timedOut (label: string, timeout: number): Error {
  const problem = `the loader did not finish within the timeout of ${timeout} ms`
  return fail('ASC_ERR_TIMEOUT', `${label}: ${problem}. It hangs, or waits for its own key`)
}

/** Whether the function has a body in braces that is not empty and has no `return`. */
function neverReturns (loader: (...args: never[]) => unknown): boolean {
  const source = Function.prototype.toString.call(loader)
  return /^[^=]*?(\)|=>)\s*\{\s*[^\s}]/.test(source) && !/\breturn\b|\[native code\]/.test(source)
}
