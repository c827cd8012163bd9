// A tier is one cache's use of one layer. It stands between the engine and a store that may be slow or broken: nothing
// here throws or waits without limit, and the store is not read while it lacks an invalidation.
import { Backlog, type Invalidation } from './backlog.js'
import { Batcher } from '../../util/batcher.js'
import { now, within } from '../../util/clock.js'
import { Deferred } from '../../util/deferred.js'
import { errorCodes, fail, ignore } from '../../util/errors.js'
import type { Faults } from '../observe/faults.js'
import { vouchedFor } from './feeds.js'
import type { Item, LocalStore } from '../../data/item.js'
import { KeyQueue } from './key-queue.js'
import { intactKey, keyOf } from '../../data/keys.js'
import { WorkMap } from '../../util/work-map.js'
import type { Feed, MaybePromise, Ref, Store, StoreAnswer, StoreLayer, StoreRead, StoreWrite } from '../../data/store.js'
import type { LayerStats } from '../types.js'

/** How long an operation waits behind a slow one on the same key before its caller goes on without it. */
const QUEUE_PATIENCE = 250

export interface TierOwner {
  readonly faults: Faults
  /** The longest wait for a store that sets no limit of its own. */
  readonly timeout: number
  /** A queued invalidation has reached the store at last. */
  replayed (change: Invalidation): Promise<void>
}

export type WriteResult = 'stored' | 'refused' | 'failed'

export class Tier {
  readonly local: LocalStore | undefined
  readonly leased: boolean
  readonly backlog: Backlog
  hits = 0
  misses = 0
  errors = 0
  evictions = 0
  /** The feeds whose invalidations reach this tier only because this instance passes them on. */
  feeds: readonly Feed[] = []
  /** The tiers outside the process that fill this one. */
  below: readonly Tier[] = []
  /** What was stored before this time may have missed an invalidation. */
  floor = -Infinity
  /** The `ttl` of the first context to use this tier, which a bare layer is never asked to exceed. */
  longestTtl = Infinity
  private readonly reads: Batcher<StoreRead, StoreAnswer | undefined> | undefined
  private readonly queue = new KeyQueue()
  private readonly waits = new WorkMap<object, (reason: Error) => void>()
  /** After a timeout, so that a frozen store does not cost every read one. */
  private restsUntil = -Infinity
  /** A bare layer may hold invalidated values until then. */
  private spoiltUntil = -Infinity
  private heldUntil = -Infinity

  constructor (readonly name: string, readonly layer: StoreLayer, readonly store: Store, private readonly owner: TierOwner) {
    this.local = layer.local === true ? store as LocalStore : undefined
    this.leased = store.claim !== undefined
    // Only among hits, because misses that came in two turns would be two queries of a loader that batches by itself.
    const halving = layer.halveFrom === undefined ? undefined : { fromSize: layer.halveFrom, after: areHits }
    this.reads = store.getMany === undefined ? undefined : new Batcher((reads) => this.readMany(reads), { halving })
    this.backlog = new Backlog(name, owner.faults, layer.supervised === true, async (change) => {
      if (this.supports(change.kind)) await this.bounded(this.send(change, false))
      else this.disown()
      await owner.replayed(change)
    })
  }

  get keepsBareValues (): boolean {
    return this.layer.bare === true && this.store.set !== undefined
  }

  async ready (): Promise<void> {
    await this.bounded(this.store.ready).catch((error: unknown) => this.failed(error))
  }

  /** Whether the store can carry out this kind of invalidation. One that keeps nothing of ours needs none. */
  supports (kind: Invalidation['kind']): boolean {
    const { store } = this
    return store.set === undefined || store[kind === 'key' ? 'clear' : kind === 'tags' ? 'clearTags' : 'clearAll'] !== undefined
  }

  /** Whether the item can be taken not to have missed an invalidation. */
  trusts (item: Item, time: number): boolean {
    return vouchedFor(this.feeds, item.asOf, time)
  }

  /** `whole` keeps this turn's reads in one call of the store. */
  read (read: StoreRead, whole: boolean): Promise<StoreAnswer | undefined> | undefined {
    // Other instances can refill this tier from one that still lacks our invalidation.
    if (this.passedOver || (this.store.set !== undefined && this.below.some((tier) => tier.backlog.covers(read.id)))) return undefined
    const pending = this.queue.pending(read.id)
    return pending === undefined && this.backlog.size === 0 ? this.readNow(read, whole) : this.readLater(read, whole, pending)
  }

  async write (write: StoreWrite): Promise<WriteResult> {
    // A lease from before a queued invalidation is still live in the store.
    if (this.passedOver || (this.leased && this.backlog.size > 0)) {
      this.release(write.lease)
      return 'failed'
    }
    const set = async (): Promise<WriteResult> => {
      this.heldUntil = Math.max(this.heldUntil, now() + write.keep)
      if (await this.store.set?.(this.intact(write)) === false) return 'refused'
      if (!this.leased) this.backlog.supersede(write.id)
      return 'stored'
    }
    try {
      return await this.inTurn(write, set) ?? 'failed'
    } catch (error) {
      this.failed(error)
      return 'failed'
    }
  }

  release (lease: unknown): void {
    try {
      if (lease !== undefined) this.store.release?.(lease)
    } catch (error) {
      this.failed(error)
    }
  }

  /** Clears the key and takes a lease on it. Resolves to `undefined` if the clear had to be queued. */
  async claim (ref: Ref): Promise<unknown> {
    try {
      if (this.backlog.size > 0) await this.backlog.replay()
      return await this.bounded(this.store.claim?.(ref))
    } catch (error) {
      this.postpone({ kind: 'key', id: ref.id, ref }, error)
      return undefined
    }
  }

  /** Resolves to `false` if the invalidation had to be queued. */
  async invalidate (change: Invalidation, quiet: boolean): Promise<boolean> {
    const send = async (): Promise<boolean> => {
      try {
        await this.send(change, quiet)
        return true
      } catch (error) {
        this.postpone(change, error)
        return false
      }
    }
    try {
      if (change.kind === 'key') return await this.inTurn(refOf(change), send) ?? true
      for (const ref of this.queue.busyKeys()) this.invalidate({ kind: 'key', id: ref.id, ref }, quiet).catch(ignore)
      return await this.bounded(send())
    } catch (error) {
      this.postpone(change, error)
      return false
    }
  }

  failed (error: unknown): void {
    if (error instanceof errorCodes.ASC_ERR_CLOSED) return
    this.errors++
    if (this.layer.supervised === true && this.store.available === false) return
    this.owner.faults.report(`layer "${this.name}" failed and was passed over`, error, this.name)
  }

  stats (): LayerStats {
    const { name, hits, misses, errors, evictions, local, backlog } = this
    const skipped = this.passedOver || backlog.size > 0
    return { name, hits, misses, errors, evictions, entries: local?.entries ?? 0, bytes: local?.bytes ?? 0, skipped, queued: backlog.size }
  }

  async close (reason: Error): Promise<void> {
    await this.backlog.close()
    for (const [, giveUp] of this.waits.entries()) giveUp(reason)
    try {
      await this.bounded(this.store.close?.())
    } catch (error) {
      this.failed(error)
    }
  }

  private get passedOver (): boolean {
    const until = Math.max(this.restsUntil, this.spoiltUntil)
    return this.store.available === false || (until !== -Infinity && now() < until)
  }

  /** The queue has overflowed, and the store cannot be cleared. This instance can only stop believing what it holds. */
  private disown (): void {
    this.floor = now()
    if (this.layer.bare === true) this.spoiltUntil = Math.max(this.heldUntil, now() + this.longestTtl)
    this.owner.faults.report(`layer "${this.name}" missed too many invalidations and has no clearAll. This instance ignores what it holds, but others may not`, undefined, this.name)
  }

  private async readLater (read: StoreRead, whole: boolean, pending: Promise<void> | undefined): Promise<StoreAnswer | undefined> {
    if (pending !== undefined && await within(QUEUE_PATIENCE, pending, () => true) === true) return undefined
    if (this.backlog.size > 0 && (!await this.backlog.replay() || this.passedOver)) return undefined
    return await this.readNow(read, whole)
  }

  private readNow (read: StoreRead, whole: boolean): Promise<StoreAnswer | undefined> {
    return this.reads?.add(read, whole) ?? this.readOne(read)
  }

  private async readOne (read: StoreRead): Promise<StoreAnswer | undefined> {
    try {
      return await this.bounded(this.store.get(this.intact(read)))
    } catch (error) {
      this.failed(error)
      return undefined
    }
  }

  private async readMany (reads: StoreRead[]): Promise<ReadonlyArray<StoreAnswer | undefined>> {
    try {
      const answers = await this.bounded(this.store.getMany?.(reads.map((read) => this.intact(read))))
      if (answers?.length !== reads.length) throw new Error('getMany must return one answer for each read')
      return answers
    } catch (error) {
      reads.forEach(() => this.failed(error))
      return []
    }
  }

  private async send (change: Invalidation, quiet: boolean): Promise<void> {
    if (change.kind === 'key') await this.store.clear?.(this.intact(refOf(change)), quiet)
    else if (change.kind === 'tags') await this.store.clearTags?.(change.tags, quiet)
    else await this.store.clearAll?.(quiet)
  }

  /** Resolves to `undefined` if the operation is still waiting for its turn. It will run, and reads keep away until then. */
  private inTurn<T> (ref: Ref, operation: () => Promise<T>): Promise<T | undefined> {
    if (this.leased) return this.bounded(operation())
    const ahead = this.queue.pending(ref.id)
    const result = this.queue.run(ref, operation)
    if (ahead === undefined) return this.bounded(result)
    return within(QUEUE_PATIENCE, ahead, () => true).then((late) => late === true ? undefined : this.bounded(result))
  }

  /** The built-in layers go by the id alone. */
  private intact<R extends Ref> (ref: R): R {
    return this.layer.supervised === true ? ref : { ...ref, key: intactKey(ref) }
  }

  private bounded<T> (work: MaybePromise<T>): Promise<T> {
    if (this.layer.supervised === true) return Promise.resolve(work)
    const answer = new Deferred<T>()
    this.waits.set(answer, answer.reject)
    Promise.resolve(work).then(answer.resolve, answer.reject)
    return within(this.owner.timeout, answer.promise, () => {
      // A read-only layer may be the only source, and one slow key must not hide the others.
      if (this.store.set !== undefined) this.restsUntil = now() + Math.max(this.owner.timeout, 1000)
      throw fail('ASC_ERR_TIMEOUT', `no answer within the timeout of ${this.owner.timeout} ms`)
    }).finally(() => this.waits.delete(answer))
  }

  private postpone (change: Invalidation, error: unknown): void {
    this.errors++
    this.backlog.add(change, error)
  }
}

function areHits (answers: ReadonlyArray<StoreAnswer | undefined>): boolean {
  return answers.every((answer) => answer?.entry !== undefined)
}

function refOf (change: Invalidation & { kind: 'key' }): Ref {
  return change.ref ?? { id: change.id, get key () { return keyOf(change.id) } }
}
