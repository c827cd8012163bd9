// The write path: `clear`, `clearTags`, `clearAll` and `set`, whether they start here or arrive from another instance.
//
// A change goes through the cache's own tiers, then to what was built from it, and then to the caches that may hold the
// same rows: the one that this cache divides into partitions, and its other mounts.
import type { Item } from '../../data/item.js'
import { spellingsOf, withoutPartition } from '../../data/keys.js'
import type { BulkChange, Ref } from '../../data/store.js'
import { isDependencyChange } from '../../data/tags.js'
import { within } from '../../util/clock.js'
import { errorCodes, fail, ignore } from '../../util/errors.js'
import type { Call } from '../call.js'
import type { Participant, Telling } from '../dependencies/dependents.js'
import { requireClearing } from '../settings/requirements.js'
import type { Tier } from '../tiers/tier.js'
import { currentTransaction } from '../transaction.js'
import { changeWithSpellings, idsOf, keyChange, keysOf, refOf, type Invalidation } from './invalidation.js'

/** How long closing waits for the invalidations that are under way. */
const CLOSE_PATIENCE = 500

/** Another use of the same definition, which has entries of its own. */
export interface Mount {
  readonly engine: Participant & { readonly invalidator: Invalidator }
  translate (change: Invalidation): Invalidation
}

export class Invalidator {
  /** Written by the plugin. */
  mounts: readonly Mount[] = []
  /** That of the cache without partitions which this one divides. Written by the engine. */
  parent: Invalidator | undefined
  private readonly running = new Set<Promise<unknown>>()

  constructor (private readonly cache: Participant) {}

  /** Tells another instance which dependents and mounts the sender has cleared. */
  get signature (): string {
    return [...this.cache.dependents.declaredScopes, ...this.mounts.map(nameOf)].join(' ')
  }

  async invalidate (change: Invalidation): Promise<void> {
    currentTransaction()?.repeatAtEnd(() => this.invalidate(change))
    await this.track(this.thenTellKin(change, this.apply(change, {})))
    requireClearing(this.cache.lifecycle.label, this.cache.stack.remotes, change)
  }

  /** Clears a key on the engine's own account, so nobody is there to be told of a failure. */
  async retract (ref: Ref): Promise<void> {
    await this.track(this.apply(keyChange(ref), {})).catch(ignore)
  }

  /** Clears for a change in a database. The cache's kin follow it themselves, and the start may be waiting for this. */
  async applyOutsideChange (change: BulkChange): Promise<void> {
    await this.track(this.applyNow(change, {})).catch((error: unknown) => {
      if (!(error instanceof errorCodes.ASC_ERR_INVALIDATION_FAILED)) throw error
    })
  }

  /** `mark` goes with the change into the recent ones. */
  set (call: Call, item: Item, mark?: symbol): Promise<void> {
    // With a loader, '7' and 7 are likely to be one row. Without one, they are two entries that somebody has stored.
    const change = call.policy.hasLoader ? changeWithSpellings([call]) : keyChange(call)
    if (item.ttl === 0) return this.invalidate(change)
    const written = this.write(call, item, mark)
    if (change.kind === 'key') return this.track(this.thenTellKin(change, written))
    const spellings = this.apply({ kind: 'keys', ids: spellingsOf(call.id), refs: [] }, {})
    return this.track(this.thenTellKin(change, allDone([written, spellings])))
  }

  /** Before closing: waits a short while for what is under way, and for one more try at what is queued. */
  async finish (): Promise<void> {
    const replay = (): Promise<unknown> => Promise.all(this.cache.stack.remotes.map(({ backlog }) => backlog.replay()))
    await within(CLOSE_PATIENCE, Promise.allSettled(this.running).then(replay), ignore)
  }

  /** `source` has this change already: from another instance, or without a `signature` from another cache here. */
  async heard (source: Tier, change: BulkChange, signature: string | undefined): Promise<void> {
    const { clearing, dependents, meter, stack } = this.cache
    meter.invalidated(change, signature === undefined ? 'local' : 'remote')
    const relaying = stack.relayedFrom(source)
    const relayed = clearing.spread(change, relaying, true)
    dependents.sweep(change)
    if (!isDependencyChange(change)) this.relayToMounts(change, signature ?? '')
    await relayed
    if (relaying.length > 0) dependents.sweep(change)
    await dependents.relay(source, change, signature ?? '')
  }

  /** `source` may have lost messages, so whatever relied on them is dropped. */
  missed (source: Tier): void {
    const { lifecycle, stack } = this.cache
    if (lifecycle.starting === undefined) stack.relayedFrom(source).forEach((tier) => tier.distrust())
    this.forget({ kind: 'all' })
    for (const { engine } of this.mounts) engine.invalidator.forget({ kind: 'all' })
  }

  /** Drops what the change covers from this process's memory alone, with all that was built from it. */
  forget (change: BulkChange): void {
    this.cache.clearing.sweep(change)
    this.cache.dependents.sweep(change)
  }

  /** A queued change has reached its layer. Until now, other instances and higher layers could copy the old value. */
  async replayed (tier: Tier, change: Invalidation): Promise<void> {
    const { clearing, dependents, stack } = this.cache
    const above = stack.remotes.filter((other) => other.below.includes(tier))
    if (above.length > 0) await clearing.spread(change, above, false)
    if (isDependencyChange(change)) return dependents.sweep(change)
    const missed = await dependents.tell(change, {})
    if (missed.includes(tier)) throw new Error('the caches that were built from this one could not be cleared')
  }

  private track<T> (work: Promise<T>): Promise<T> {
    this.running.add(work)
    return work.finally(() => this.running.delete(work))
  }

  private async apply (change: Invalidation, telling: Telling): Promise<void> {
    const { starting } = this.cache.lifecycle
    if (starting !== undefined) await starting
    await this.applyNow(change, telling)
  }

  private async applyNow (change: Invalidation, telling: Telling): Promise<void> {
    const { clearing, lifecycle, stack } = this.cache
    lifecycle.assertOpen()
    this.cache.meter.invalidated(change, telling.quiet === true ? 'remote' : 'local')
    const missed = await clearing.spread(change, stack.remotes, telling.quiet === true)
    await this.conclude(change, missed, telling)
  }

  private async write (call: Call, item: Item, mark: symbol | undefined): Promise<void> {
    const { clearing, lifecycle, stack } = this.cache
    const change = keyChange(call)
    if (lifecycle.starting !== undefined) await lifecycle.starting
    lifecycle.assertOpen()
    this.cache.meter.invalidated(change, 'local')
    const { missed, written } = await clearing.replace(call, item, mark)
    await this.conclude(change, missed, {})
    requireClearing(lifecycle.label, stack.remotes.filter((tier) => !written.has(tier)), change)
  }

  private async conclude (change: Invalidation, missed: readonly Tier[], { quiet, except }: Telling): Promise<void> {
    const { dependents, lifecycle, stack } = this.cache
    const failed = await dependents.tell(change, { quiet, except, missed })
    for (const tier of failed) {
      const tookOnlyItsOwnPart = stack.remotes.includes(tier) && !missed.includes(tier)
      if (tookOnlyItsOwnPart) tier.postpone(change, new Error('the caches built from this one could not be cleared'))
    }
    const strict = [...missed, ...failed].find((tier) => tier.layer.strictInvalidation === true)
    if (strict === undefined) return
    const problem = `${lifecycle.label}: the invalidation did not reach layer "${strict.name}"`
    throw fail('ASC_ERR_INVALIDATION_FAILED', `${problem}. It holds on this instance and is queued for the layer`)
  }

  /** The kin are told even if this cache's own part fails. */
  private thenTellKin (change: Invalidation, ownPart: Promise<void>): Promise<void> {
    if (this.parent === undefined && this.mounts.length === 0) return ownPart
    return ownPart.finally(() => allDone([
      this.tellParent(change),
      ...this.openMounts.map(({ engine, translate }) => engine.invalidator.apply(translate(change), {}))
    ]))
  }

  /** A key that changed in one partition may stand for the same row in the cache that this one divides. */
  private async tellParent (change: Invalidation): Promise<void> {
    const { parent } = this
    if (parent === undefined || idsOf(change).length === 0) return
    const theirs = changeWithSpellings(keysOf(change).named.map(({ id }) => refOf(withoutPartition(id))))
    await parent.thenTellKin(theirs, parent.apply(theirs, { except: this.cache }))
  }

  private relayToMounts (change: BulkChange, signature: string): void {
    for (const mount of this.openMounts) {
      const { stack, invalidator } = mount.engine
      const isTold = signature.split(' ').includes(nameOf(mount)) && stack.remotes.some(({ store }) => store.feed)
      if (!isTold) invalidator.apply(mount.translate(change), { quiet: true }).catch(ignore)
    }
  }

  private get openMounts (): Mount[] {
    return this.mounts.filter(({ engine }) => !engine.lifecycle.closed)
  }
}

function nameOf ({ engine }: Mount): string {
  return `=${engine.scope}`
}

/** Like `Promise.all`, but it waits for the others before it rejects. */
async function allDone (work: ReadonlyArray<Promise<void>>): Promise<void> {
  await Promise.allSettled(work)
  await Promise.all(work)
}
