// A tier is one cache's use of one layer. It stands between the engine and a store that may be slow or broken: nothing
// here throws or waits without limit, and the store is not read while it lacks an invalidation.
import type { Item, LocalStore } from '../../data/item.js'
import type {
  BulkChange, Feed, Ref, Store, StoreAnswer, StoredEntry, StoreLayer, StoreRead, StoreWrite
} from '../../data/store.js'
import { Batcher } from '../../util/batcher.js'
import { now } from '../../util/clock.js'
import { errorCodes } from '../../util/errors.js'
import type { Faults } from '../observe/faults.js'
import type { LayerStats } from '../types.js'
import { keyChange, type Invalidation } from '../write/invalidation.js'
import { Backlog } from './backlog.js'
import { vouchedFor } from './feeds.js'
import { StoreCalls } from './store-calls.js'
import { CLEARING_METHODS, StoreClears } from './store-clears.js'
import { ofVersion, withVersion } from './versions.js'

export interface TierOwner {
  readonly faults: Faults
  readonly version: string | undefined
  /** The longest wait for a store that sets no limit of its own. */
  readonly timeout: number
  /** The `ttl` of the first context to use the tier, which a bare layer is never asked to exceed. */
  readonly longestTtl: number
  /** A queued invalidation has reached the store at last. If this rejects, it stays queued. */
  replayed (change: Invalidation): Promise<void>
}

export type WriteResult = 'stored' | 'refused' | 'failed'

type Answer = StoreAnswer | undefined

export class Tier {
  readonly local: LocalStore | undefined
  readonly leased: boolean
  readonly longestTtl: number
  readonly backlog: Backlog
  /** Written by the meter. */
  readonly counts = { hits: 0, misses: 0, evictions: 0 }
  /** The feeds whose invalidations reach this tier only because this instance passes them on. Written by the stack. */
  feeds: readonly Feed[] = []
  /** Those of them that bring a database's changes. Written by the stack. */
  changeFeeds: readonly Feed[] = []
  /** The tiers outside the process that fill this one. Written by the stack. */
  below: readonly Tier[] = []
  /** What was stored before this time may have missed an invalidation. */
  private floor = -Infinity
  private errors = 0
  private readonly calls: StoreCalls
  private readonly clears: StoreClears
  private readonly reads: Batcher<StoreRead, Answer> | undefined
  /** A bare layer may hold invalidated values until then. */
  private spoiltUntil = -Infinity
  private heldUntil = -Infinity

  constructor (
    readonly name: string,
    readonly layer: StoreLayer,
    readonly store: Store,
    private readonly owner: TierOwner
  ) {
    this.local = layer.local === true ? store as LocalStore : undefined
    this.leased = store.claim !== undefined
    this.longestTtl = owner.longestTtl
    this.calls = new StoreCalls(layer, store, owner.timeout)
    this.clears = new StoreClears(layer, store, this.calls, (ref, error) => this.postpone(keyChange(ref), error))
    // Only among hits: misses that came in two turns would be two queries of a loader that batches by itself.
    const halving = layer.halveFrom === undefined ? undefined : { fromSize: layer.halveFrom, after: areHits }
    this.reads = store.getMany === undefined ? undefined : new Batcher((reads) => this.readMany(reads), { halving })
    this.backlog = new Backlog(name, owner.faults, layer.supervised === true, (change) => this.replay(change))
  }

  get version (): string | undefined {
    return this.owner.version
  }

  /** Of a store outside the process, that must be assumed. */
  get holdsEntries (): boolean {
    return this.local === undefined || this.local.entries > 0
  }

  get keepsBareValues (): boolean {
    return this.layer.bare === true && this.store.set !== undefined
  }

  /** Whether an invalidation reaches it only by a message, after the tier that other instances go by. */
  get trails (): boolean {
    return this.local === undefined ? this.below.some(({ store }) => store.feed !== undefined) : this.feeds.length > 0
  }

  sharesPlaceWith ({ layer }: Tier): boolean {
    return layer.location !== undefined && layer.location === this.layer.location
  }

  async ready (): Promise<void> {
    await this.calls.bounded(this.store.ready).catch((error: unknown) => this.failed(error))
  }

  /** Whether the store can carry out this kind of invalidation. One that keeps nothing of ours needs none. */
  supports (kind: Invalidation['kind']): boolean {
    return this.store.set === undefined || this.store[CLEARING_METHODS[kind]] !== undefined
  }

  /** Whether the item can be taken not to have missed an invalidation. */
  trusts (item: Item, time: number): boolean {
    return vouchedFor(this.feeds, item.asOf, time)
  }

  /** The last moment at which an entry that the store has just given is known not to have missed an invalidation. */
  validAsOf ({ storedAt }: StoredEntry, askedAt: number): number {
    let time = this.feeds.length > this.changeFeeds.length ? storedAt : askedAt
    // When it was stored says nothing here, since its load may have begun long before.
    for (const { heardAt } of this.changeFeeds) time = Math.min(time, heardAt)
    return time
  }

  /** Stops believing what the store holds at present. */
  distrust (): void {
    this.floor = now()
  }

  /** An entry as the store gave it, or `undefined` if it is of another version or no longer believed. */
  accept (entry: StoredEntry): StoredEntry | undefined {
    if (entry.storedAt < this.floor) return undefined
    return this.layer.keepsVersionsApart === true ? entry : ofVersion(entry, this.owner.version)
  }

  /** `whole` keeps this turn's reads in one call of the store. */
  read (read: StoreRead, whole: boolean): Promise<Answer> | undefined {
    if (this.bypassed || this.mayBeRefilled(read.id)) return undefined
    const pending = this.calls.queue.pending(read.id)
    if (pending === undefined && this.backlog.size === 0) return this.readNow(read, whole)
    return this.readLater(read, whole, pending)
  }

  async write (write: StoreWrite): Promise<WriteResult> {
    // A lease from before a queued invalidation is still live in the store.
    if (this.bypassed || (this.leased && this.backlog.size > 0)) {
      this.release(write.lease)
      return 'failed'
    }
    try {
      return await this.calls.inTurn(write, () => this.writeNow(write)) ?? 'failed'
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
      return await this.calls.bounded(this.store.claim?.(ref))
    } catch (error) {
      this.postpone(keyChange(ref), error)
      return undefined
    }
  }

  /** Resolves to `false` if the invalidation had to be queued. */
  async invalidate (change: Invalidation, quiet: boolean): Promise<boolean> {
    try {
      await this.clears.send(change, quiet)
      return true
    } catch (error) {
      this.postpone(change, error)
      return false
    }
  }

  /** Records a dependency in the store. Returns a promise only if that takes a while. */
  dependOn (scope: string): Promise<void> | undefined {
    return this.bypassed ? Promise.reject(new Error('the layer is bypassed')) : this.store.dependOn?.(scope)
  }

  /** Resolves to whether the store has cleared the caches that depend on this one. */
  async clearDependents (change: BulkChange, known: string[], quiet: boolean, except?: string): Promise<boolean> {
    try {
      await this.store.clearDependents?.(change, known, quiet, except)
      return true
    } catch (error) {
      this.failed(error)
      return false
    }
  }

  /** Queues an invalidation that the store has not carried out in full. */
  postpone (change: Invalidation, error: unknown): void {
    this.errors++
    this.backlog.add(change, error)
  }

  failed (error: unknown): void {
    if (error instanceof errorCodes.ASC_ERR_CLOSED) return
    this.errors++
    if (this.layer.supervised === true && this.store.available === false) return
    this.owner.faults.report(`layer "${this.name}" failed and was passed over`, error, this.name)
  }

  stats (): LayerStats {
    const { name, errors, local, backlog, counts: { hits, misses, evictions } } = this
    const skipped = this.bypassed || backlog.size > 0
    const entries = local?.entries ?? 0
    return { name, hits, misses, errors, evictions, entries, bytes: local?.bytes ?? 0, skipped, queued: backlog.size }
  }

  async close (reason: Error): Promise<void> {
    for (const feed of this.feeds) feed.users?.delete(this)
    await this.backlog.close()
    this.calls.abandonAll(reason)
    try {
      await this.calls.bounded(this.store.close?.())
    } catch (error) {
      this.failed(error)
    }
  }

  private get bypassed (): boolean {
    const until = Math.max(this.calls.restsUntil, this.spoiltUntil)
    return this.store.available === false || (until !== -Infinity && now() < until)
  }

  /** Other instances can refill this tier from one below it that still lacks our invalidation. */
  private mayBeRefilled (id: string): boolean {
    return this.store.set !== undefined && this.below.some((tier) => tier.backlog.covers(id))
  }

  private async replay (change: Invalidation): Promise<void> {
    if (this.supports(change.kind)) await this.clears.send(change, false)
    else this.disown()
    await this.owner.replayed(change)
  }

  /** The queue has overflowed, and the store cannot be cleared. This instance can only stop believing what it holds. */
  private disown (): void {
    this.distrust()
    if (this.layer.bare === true) this.spoiltUntil = Math.max(this.heldUntil, now() + this.longestTtl)
    const { name, owner: { faults } } = this
    const consequence = 'This instance ignores what it holds, but others may not'
    faults.report(`layer "${name}" missed too many invalidations and has no clearAll. ${consequence}`, undefined, name)
  }

  private async writeNow (write: StoreWrite): Promise<WriteResult> {
    this.heldUntil = Math.max(this.heldUntil, now() + write.keep)
    const version = this.layer.keepsVersionsApart === true ? undefined : this.owner.version
    const versioned = version === undefined ? write : { ...write, entry: withVersion(write.entry, version) }
    if (await this.store.set?.(this.calls.intact(versioned)) === false) return 'refused'
    if (!this.leased) this.backlog.supersede(write.id)
    return 'stored'
  }

  private async readLater (read: StoreRead, whole: boolean, pending: Promise<void> | undefined): Promise<Answer> {
    if (pending !== undefined && !await this.calls.endsSoon(pending)) return undefined
    if (this.backlog.size > 0 && (!await this.backlog.replay() || this.bypassed)) return undefined
    return await this.readNow(read, whole)
  }

  private readNow (read: StoreRead, whole: boolean): Promise<Answer> {
    if (whole) this.store.keepTogether?.()
    return this.reads?.add(read, whole) ?? this.readOne(read)
  }

  private async readOne (read: StoreRead): Promise<Answer> {
    try {
      return await this.calls.bounded(this.store.get(this.calls.intact(read)))
    } catch (error) {
      this.failed(error)
      return undefined
    }
  }

  private async readMany (reads: StoreRead[]): Promise<readonly Answer[]> {
    try {
      const answers = await this.calls.bounded(this.store.getMany?.(reads.map((read) => this.calls.intact(read))))
      if (answers?.length !== reads.length) throw new Error('getMany must return one answer for each read')
      return answers
    } catch (error) {
      reads.forEach(() => this.failed(error))
      return []
    }
  }
}

function areHits (answers: readonly Answer[]): boolean {
  return answers.every((answer) => answer?.entry !== undefined)
}
