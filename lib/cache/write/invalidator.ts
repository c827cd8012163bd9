// The write path: `clear`, `clearTags`, `clearAll` and `set`, whether they start here or arrive from another instance.
//
// An invalidation takes effect in the process at once, then goes through the other tiers, lowest first. A read that starts
// meanwhile can still find the old value in a tier that is not cleared yet, so each step is followed by another sweep of
// the process. Last come the caches that depend on this one.
import type { Invalidation } from '../tiers/backlog.js'
import { now, within } from '../../util/clock.js'
import type { Engine } from '../engine.js'
import { fail, ignore } from '../../util/errors.js'
import { fill, releaseLeases } from '../read/fill.js'
import type { Call, Flight } from '../read/flights.js'
import type { Item } from '../../data/item.js'
import { withoutPartition } from '../../data/keys.js'
import type { Outcome } from '../read/outcome.js'
import { requireClearing } from '../settings/requirements.js'
import type { Change, Ref } from '../../data/store.js'
import { forDependents } from '../../data/tags.js'
import type { Tier } from '../tiers/tier.js'

/** How long closing waits for the invalidations that are under way. */
const CLOSE_PATIENCE = 500

export function keyChange (ref: Ref): Invalidation {
  return { kind: 'key', id: ref.id, ref }
}

export class Invalidator {
  /** The caches whose entries are built from this one's. */
  readonly dependents: Engine[] = []
  /** Rises with every invalidation that this process makes or hears of. */
  changes = 0
  /** How many invalidations are on their way through the tiers. */
  underWay = 0
  private readonly running = new Set<Promise<unknown>>()

  constructor (private readonly engine: Engine) {}

  /** Tells another instance whether the sender has cleared the same dependents that it has. */
  get signature (): string {
    return this.dependents.map(({ scope }) => scope).sort().join(' ')
  }

  async invalidate (change: Invalidation): Promise<void> {
    await this.track(this.apply(change).then(() => this.tellParent(change)))
    requireClearing(this.engine.label, this.engine.stack.remotes, change)
  }

  /** Clears a key on the engine's own account, so nobody is there to be told of a failure. */
  async retract (ref: Ref): Promise<void> {
    await this.track(this.apply(keyChange(ref))).catch(ignore)
  }

  set (call: Call, item: Item): Promise<void> {
    return item.ttl === 0 ? this.invalidate(keyChange(call)) : this.track(this.write(call, item))
  }

  /** Before closing: waits a short while for what is under way, and for one more try at what is queued. */
  async finish (): Promise<void> {
    const work = Promise.allSettled(this.running).then(() => Promise.all(this.engine.stack.remotes.map((tier) => tier.backlog.replay())))
    await within(CLOSE_PATIENCE, work, ignore)
  }

  /** Another instance made this change, and `source` has it already. */
  async heard (source: Tier, change: Change, signature: string): Promise<void> {
    this.engine.meter.invalidated(change, 'remote')
    const relayed = this.spread(change, this.engine.stack.relayedFrom(source), true)
    this.sweepDependents(change)
    await relayed
    if (signature !== this.signature) await this.tellDependents(change)
    else if (this.engine.stack.remotes.length > 1) this.sweepDependents(change)
  }

  /** `source` may have lost messages, so whatever relied on them is dropped. */
  missed (source: Tier): void {
    if (this.engine.starting === undefined) {
      for (const tier of this.engine.stack.relayedFrom(source)) tier.floor = now()
    }
    this.sweep({ kind: 'all' }, Infinity)
    this.sweepDependents({ kind: 'all' })
  }

  /** A queued change has reached its layer. Until now, other instances and higher layers could copy the old value from it. */
  async replayed (tier: Tier, change: Invalidation): Promise<void> {
    const above = this.engine.stack.remotes.filter((other) => other.below.includes(tier))
    if (above.length > 0) await this.spread(change, above, false)
    await this.tellDependents(change).catch(ignore)
  }

  private track<T> (work: Promise<T>): Promise<T> {
    this.running.add(work)
    return work.finally(() => this.running.delete(work))
  }

  private async apply (change: Invalidation, except?: Engine): Promise<void> {
    const { engine } = this
    if (engine.starting !== undefined) await engine.starting
    engine.assertOpen()
    this.engine.meter.invalidated(change, 'local')
    await this.conclude(change, await this.spread(change, engine.stack.remotes, false), except)
  }

  private async write (call: Call, item: Item): Promise<void> {
    const { engine } = this
    const change = keyChange(call)
    if (engine.starting !== undefined) await engine.starting
    engine.assertOpen()
    this.engine.meter.invalidated(change, 'local')
    const missed: Tier[] = []
    const written = new Set<Tier>()
    const flight = engine.flights.start(call, true)
    this.underWay++
    const done = flight.done = this.replace(flight, item, missed, written).finally(() => {
      this.underWay--
      releaseLeases(flight)
      engine.flights.end(flight)
    })
    flight.answer.resolve(done)
    await flight.answer.promise
    await this.conclude(change, missed)
    await this.tellParent(change)
    requireClearing(this.engine.label, engine.stack.remotes.filter((tier) => !written.has(tier)), change)
  }

  /**
   * Clears the key everywhere, taking leases where there are any, and then writes under them. A write that Redis runs
   * late, after this call gave up on it, then finds its lease void instead of overwriting a newer value.
   */
  private async replace (flight: Flight, item: Item, missed: Tier[], written: Set<Tier>): Promise<Outcome> {
    const { call } = flight
    const { slots } = call.policy
    const { remotes, locals } = this.engine.stack
    const change = keyChange(call)
    const overwritten: Tier[] = []
    this.changes++
    for (const tier of locals) tier.local?.delete(call.id)
    for (const tier of remotes) {
      const index = slots.findIndex((slot) => slot.tier === tier)
      if (index >= 0 && tier.leased) {
        tier.release(flight.leases?.[index])
        const lease = await tier.claim(call)
        if (lease === undefined) missed.push(tier)
        ;(flight.leases ??= [])[index] = lease
      } else if (index >= 0 && tier.store.set !== undefined) {
        overwritten.push(tier)
      } else if (tier.supports('key') && !slots.some((slot) => samePlace(slot.tier, tier)) && !await tier.invalidate(change, false)) {
        missed.push(tier)
      }
    }
    const outcome = await fill(flight, { item }, slots.length, written)
    for (const tier of overwritten) {
      if (!written.has(tier) && tier.supports('key') && !await tier.invalidate(change, false)) missed.push(tier)
    }
    // Reads joined this flight until it was overtaken. Those since may have found the old value.
    if (outcome.overtaken === true && remotes.length > 0) this.sweep(change, flight.serial)
    return outcome
  }

  /** Returns the tiers for which the change had to be queued. */
  private async spread (change: Invalidation, tiers: readonly Tier[], quiet: boolean): Promise<Tier[]> {
    const { serial } = this.engine.flights
    const missed: Tier[] = []
    this.underWay++
    this.sweep(change, serial)
    for (const tier of tiers) {
      if (!tier.supports(change.kind)) continue
      if (!await tier.invalidate(change, quiet)) missed.push(tier)
      this.sweep(change, serial)
    }
    this.underWay--
    return missed
  }

  private sweep (change: Change, serial: number): void {
    this.changes++
    this.engine.flights.overtake(change, serial)
    for (const { local } of this.engine.stack.locals) {
      if (change.kind === 'key') local?.delete(change.id)
      else if (change.kind === 'tags') local?.clearTags(change.tags)
      else local?.clearAll()
    }
  }

  private sweepDependents (change: Change): void {
    if (this.dependents.length === 0) return
    const theirs = forDependents(this.engine.scope, change)
    for (const { invalidator } of this.dependents) {
      invalidator.sweep(theirs, Infinity)
      invalidator.sweepDependents(theirs)
    }
  }

  private async tellDependents (change: Change, except?: Engine): Promise<void> {
    const theirs = forDependents(this.engine.scope, change)
    await Promise.all(this.dependents.filter((engine) => engine !== except).map(({ invalidator }) => invalidator.apply(theirs)))
  }

  /** A key that changed in one partition may stand for the same row in the cache that this one divides. */
  private async tellParent (change: Change): Promise<void> {
    const { parent } = this.engine.items
    if (change.kind === 'key' && parent?.partitioned === false) await parent.invalidator.apply({ kind: 'key', id: withoutPartition(change.id) }, this.engine)
  }

  private async conclude (change: Change, missed: readonly Tier[], except?: Engine): Promise<void> {
    if (this.dependents.length > 0) await this.tellDependents(change, except)
    const strict = missed.find((tier) => tier.layer.strictInvalidation === true)
    if (strict === undefined) return
    throw fail('ASC_ERR_INVALIDATION_FAILED', `${this.engine.label}: the invalidation did not reach layer "${strict.name}". It holds on this instance and is queued for the layer`)
  }
}

function samePlace (one: Tier, other: Tier): boolean {
  return one !== other && one.layer.location !== undefined && one.layer.location === other.layer.location
}
