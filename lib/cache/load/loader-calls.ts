// One call of a loader: with a place under `maxLoads`, a context, a deadline and a span.
import type { MaybePromise } from '../../data/store.js'
import { after, now } from '../../util/clock.js'
import { Deferred } from '../../util/deferred.js'
import { traceLoad } from '../../util/diagnostics.js'
import { fail } from '../../util/errors.js'
import { WorkMap } from '../../util/work-map.js'
import { Dependencies } from '../dependencies/dependencies.js'
import type { Sources } from '../dependencies/sources.js'
import type { Lifecycle } from '../lifecycle.js'
import type { Meter } from '../observe/meter.js'
import type { Flight } from '../read/flights.js'
import type { Policy } from '../settings/policy.js'
import { LoadContext, type LoadHints } from './load-context.js'
import type { LoadLimit } from './load-limit.js'
import { returnRunner, takeRunner } from './reentry.js'
import { Task, waitsAreWatched } from './waits.js'

export interface Loaded {
  readonly value: unknown
  readonly hints: LoadHints
}

/** What calls of a loader need of their cache. */
export interface LoaderCallParts {
  readonly name: string
  readonly namespace: string
  readonly lifecycle: Lifecycle
  readonly meter: Meter
  readonly sources: Sources
  readonly limit: LoadLimit
  /** Whether what its loaders read counts for their callers, and not for its own entries. */
  readonly transparent: boolean
}

export interface LoaderCall<Previous> {
  /** They share a policy and a partition. */
  readonly flights: readonly Flight[]
  /** Whether the callers have their answer already. */
  readonly background: boolean
  /** Asked when the loader starts, which may be long after the call was queued. */
  previous (): Previous
  loader (context: LoadContext<Previous>): MaybePromise<unknown>
}

export class LoaderCalls {
  /** How to abort each call that is queued or running. */
  private readonly aborts = new WorkMap<object, (reason: Error) => void>()

  constructor (private readonly cache: LoaderCallParts) {}

  make<Previous> (call: LoaderCall<Previous>): Promise<Loaded> {
    const policy = policyOf(call)
    if (policy.maxLoads < Infinity) return this.runInTurn(call, policy)
    return this.run(call, waitsAreWatched() ? new Task(call.flights, undefined) : undefined)
  }

  abortAll (reason: Error): void {
    for (const [, abort] of this.aborts.entries()) abort(reason)
  }

  private async runInTurn<Previous> (call: LoaderCall<Previous>, policy: Policy): Promise<Loaded> {
    const { lifecycle, limit } = this.cache
    lifecycle.assertOpen()
    const task = new Task(call.flights, limit)
    const turn = limit.enter(task, policy)
    try {
      if (turn !== undefined) {
        this.aborts.set(task, (reason) => limit.refuse(task, reason))
        await turn
      }
      return await this.run(call, task)
    } finally {
      this.aborts.delete(task)
      limit.leave(task, policy)
    }
  }

  private async run<Previous> (call: LoaderCall<Previous>, task: Task | undefined): Promise<Loaded> {
    const { lifecycle, meter } = this.cache
    const { flights } = call
    const policy = policyOf(call)
    lifecycle.assertOpen()
    const context = this.contextFor(call)
    const result = new Deferred<unknown>()
    let aborted = false
    const abort = (reason: Error): void => {
      aborted = true
      result.reject(reason)
      context.abort(reason)
    }
    const timer = after(policy.timeout, () => abort(timedOut(lifecycle.label, policy.timeout)))
    const runner = takeRunner()
    const loader = (): Promise<unknown> => runner(() => call.loader(context))
    const startedAt = now()
    for (const flight of flights) flight.load = runner
    this.aborts.set(context, abort)
    meter.loadStarted()
    let failed = false
    try {
      const value = await traceLoad(() => {
        const loading = this.enter(policy, context.hints, task === undefined ? loader : () => task.run(loader))
        loading.then(result.resolve, result.reject)
        return result.promise
      }, () => this.describe(flights))
      return { value, hints: context.hints }
    } catch (error) {
      failed = true
      throw error
    } finally {
      clearTimeout(timer)
      context.hints.dependencies.close()
      task?.stopRecording()
      for (const flight of flights) flight.endLoad(context.hints.dependencies.personal)
      this.aborts.delete(context)
      if (!aborted) returnRunner(runner)
      meter.loadEnded(now() - startedAt, failed)
    }
  }

  private contextFor<Previous> ({ flights, previous, background }: LoaderCall<Previous>): LoadContext<Previous> {
    const { lifecycle, sources, transparent } = this.cache
    const { call } = flights[0] as Flight
    const { partition, policy } = call
    const shared = flights.some((flight) => flight.mayFillSharedTier)
    const dependencies = new Dependencies(sources, { partition, shared, tracks: policy.track }, flights)
    if (transparent) dependencies.close()
    return new LoadContext({ call, owner: lifecycle.label, previous: previous(), background, dependencies })
  }

  /** Calls the loader in the async context that it is to have. */
  private enter<T> ({ inBootContext }: Policy, { dependencies }: LoadHints, loader: () => T): T {
    const tracked = this.cache.transparent ? loader : () => dependencies.run(loader)
    return inBootContext === undefined ? tracked() : inBootContext(tracked)
  }

  private describe (flights: readonly Flight[]): object {
    const { name: cache, namespace } = this.cache
    return { cache, namespace, partition: flights[0]?.call.partition, keys: flights.map(({ call }) => call.key) }
  }
}

function policyOf ({ flights }: { readonly flights: readonly Flight[] }): Policy {
  return (flights[0] as Flight).call.policy
}

function timedOut (label: string, timeout: number): Error {
  const problem = `the loader did not finish within the timeout of ${timeout} ms`
  return fail('ASC_ERR_TIMEOUT', `${label}: ${problem}. It hangs, or waits for its own key`)
}
