// Takes flights to their loader: each alone, or those of one turn of the event loop as a batch.
import { intactKey, withoutPartition } from '../../data/keys.js'
import type { ValueRules } from '../../data/values.js'
import { Batcher } from '../../util/batcher.js'
import { isError } from '../../util/errors.js'
import type { Call } from '../call.js'
import type { Faults } from '../observe/faults.js'
import type { Flight } from '../read/flights.js'
import type { Policy } from '../settings/policy.js'
import { currentTransaction, type Transaction } from '../transaction.js'
import { blamesInput } from './bad-input.js'
import { BatchOrder } from './batch-order.js'
import { readBatch, type BatchResult } from './batch-result.js'
import { LoaderCalls, type Loaded, type LoaderCallParts } from './loader-calls.js'

/** How many keys of one batch are loaded singly at a time. */
const SINGLES_AT_ONCE = 10

/** How often one batch may be halved in search of bad keys. It bounds the calls when every key fails. */
const MAX_SPLITS = 32

/** What loads need of their cache. */
export interface LoadParts extends LoaderCallParts {
  readonly values: ValueRules
  readonly faults: Faults
}

/** One key's share of a batch. */
type Share = Loaded | { readonly error: unknown }
type Batch = Batcher<Flight, Share>

export class Loads {
  private readonly calls: LoaderCalls
  private readonly order = new BatchOrder()
  /** This turn's batches: by transaction, then by policy, then by partition. */
  private readonly batches = new Map<Transaction | undefined, Map<Policy, Map<string | undefined, Batch>>>()

  constructor (private readonly cache: LoadParts) {
    this.calls = new LoaderCalls(cache)
  }

  load (flight: Flight): Promise<Loaded> {
    const { loader, policy } = flight.call
    if (loader != null || policy.getMany === undefined) return this.loadOne(flight)
    const take = (share: Share): Loaded | Promise<Loaded> => {
      return flight.personal ? this.loadAlone(flight) : loadedOrThrow(share)
    }
    return this.batchFor(flight).add(flight).then(take, (error: unknown) => take({ error }))
  }

  abortAll (reason: Error): void {
    this.calls.abortAll(reason)
  }

  private batchFor ({ call: { policy, partition } }: Flight): Batch {
    const transaction = currentTransaction()
    const byPolicy = this.batches.get(transaction) ?? new Map<Policy, Map<string | undefined, Batch>>()
    const byPartition = byPolicy.get(policy) ?? new Map<string | undefined, Batch>()
    const batch = byPartition.get(partition) ?? new Batcher((flights: Flight[]) => {
      byPartition.delete(partition)
      if (byPartition.size === 0) byPolicy.delete(policy)
      if (byPolicy.size === 0 && this.batches.get(transaction) === byPolicy) this.batches.delete(transaction)
      // A transaction has no other caller to spare, and a failed query may have ended it.
      return this.loadOrSplit(flights, { splits: transaction === undefined ? MAX_SPLITS : 0 })
    }, { maxSize: policy.maxBatchSize })
    this.batches.set(transaction, byPolicy.set(policy, byPartition.set(partition, batch)))
    return batch
  }

  /** A batch mixes the keys of many requests, and one client's malformed id must not fail the others. */
  private async loadOrSplit (flights: readonly Flight[], budget: { splits: number }): Promise<Share[]> {
    try {
      return await this.loadMany(flights)
    } catch (error) {
      const canSplit = flights.length > 1 && budget.splits > 0
      if (!canSplit || !blamesInput(error)) return flights.map(() => ({ error }))
      budget.splits--
      const middle = Math.ceil(flights.length / 2)
      const halves = [flights.slice(0, middle), flights.slice(middle)]
      return (await Promise.all(halves.map((half) => this.loadOrSplit(half, budget)))).flat()
    }
  }

  /** A batch runs as its first caller. If it used that request's data, each key is loaded again as its own caller. */
  private async loadAlone (flight: Flight): Promise<Loaded> {
    const [share] = await this.loadMany([flight])
    return loadedOrThrow(share as Share)
  }

  private async loadOne (flight: Flight): Promise<Loaded> {
    const { call } = flight
    const loader = (call.loader ?? call.policy.get) as NonNullable<Call['loader']>
    const loaded = await this.calls.make({
      flights: [flight],
      background: flight.answered,
      previous: () => this.previous(flight),
      loader: (context) => loader(intactKey(call), context)
    })
    if (loaded.value === undefined && neverReturns(loader)) {
      this.cache.faults.report('a loader has no return statement, so every key counts as not found; add "return"')
    }
    return loaded
  }

  private async loadMany (flights: readonly Flight[]): Promise<Share[]> {
    const first = flights[0] as Flight
    const { policy, many } = first.call
    if (flights.length === 1 && !many && policy.get !== undefined) return [await this.loadOne(first)]
    let result!: BatchResult
    const { hints } = await this.calls.make({
      flights,
      background: false,
      previous: () => flights.map((flight) => this.previous(flight)),
      loader: async (context) => {
        const keys = flights.map(({ call }) => intactKey(call))
        const given = [...keys]
        const returned = await policy.getMany?.(given, context)
        const reordered = given.length === keys.length && given.some((key, index) => !Object.is(key, keys[index]))
        const ids = flights.map(({ call }) => withoutPartition(call.id))
        const batch = { owner: this.cache.lifecycle.label, keys, ids, reordered, rules: policy }
        result = readBatch(batch, returned, this.order)
        return result.values
      }
    })
    const singles = await this.loadSingly(flights, result.unclear ?? [])
    this.adviseOn(result, singles)
    return flights.map((_flight, place) => {
      const value = result.values[place]
      return singles.get(place) ?? (isError(value) ? { error: value } : { value, hints })
    })
  }

  /** Loads the flights at these places as batches of one, where no order can be wrong. */
  private async loadSingly (flights: readonly Flight[], places: Iterable<number>): Promise<Map<number, Share>> {
    const singles = new Map<number, Share>()
    const waiting = [...places]
    const next = waiting.values()
    const work = async (): Promise<void> => {
      for (const place of next) {
        const [share] = await this.loadMany([flights[place] as Flight]).catch((error: unknown) => [{ error }])
        singles.set(place, share as Share)
      }
    }
    await Promise.all(waiting.slice(0, SINGLES_AT_ONCE).map(work))
    return singles
  }

  private adviseOn ({ values, doubt, respelt }: BatchResult, singles: ReadonlyMap<number, Share>): void {
    const { faults } = this.cache
    if (respelt === true) {
      const consequence = "so a clear by the row's key misses the entry. Set normalizeKey"
      faults.advise(`getMany found a row under another spelling of its key, ${consequence}`)
    }
    if (doubt === undefined) return
    const loaded = [...singles].flatMap(([place, share]) => 'error' in share ? [] : [[place, share.value] as const])
    if (this.order.settle(doubt, values, new Map(loaded))) return
    const remedy = 'so keys are loaded singly. Set keyOf, such as (row) => row.id'
    faults.advise(`getMany returns rows in another order than its keys, or leaves some out, ${remedy}`)
  }

  private previous (flight: Flight): unknown {
    const item = flight.previous?.item
    if (item === undefined || flight.overtaken(item.tags)) return undefined
    return this.cache.values.handOut(item, flight.call.policy.clone)
  }
}

function loadedOrThrow (share: Share): Loaded {
  if ('error' in share) throw share.error
  return share
}

/** Whether the function has a body in braces that is not empty and has no `return`. */
function neverReturns (loader: (...args: never[]) => unknown): boolean {
  const source = Function.prototype.toString.call(loader)
  return /^[^=]*?(\)|=>)\s*\{\s*[^\s}]/.test(source) && !/\breturn\b|\[native code\]/.test(source)
}
