// Takes an invalidation through one cache's tiers.
//
// It takes effect in the process at once, then goes through the other tiers, lowest first. A read that starts meanwhile
// can still find the old value in a tier that is not cleared yet, so each step is followed by another sweep of the
// process.
import type { Item } from '../../data/item.js'
import type { BulkChange } from '../../data/store.js'
import type { Call } from '../call.js'
import type { Flight, Flights } from '../read/flights.js'
import type { Outcome } from '../read/outcome.js'
import type { Stack } from '../tiers/stack.js'
import type { Tier } from '../tiers/tier.js'
import { idsOf, keyChange, type Invalidation } from './invalidation.js'
import { RecentChanges } from './recent-changes.js'

/** Writes an item to all of its flight's slots, and adds those outside the process to `written`. */
export type Fill = (flight: Flight, item: Item, written: Set<Tier>) => Promise<Outcome>

/** How a `set` went in the tiers outside the process. */
export interface Replacement {
  /** Those for which a clear had to be queued. */
  readonly missed: Tier[]
  readonly written: Set<Tier>
}

export class Clearing {
  readonly recent = new RecentChanges()
  /** How many invalidations are on their way through the tiers. */
  underWay = 0

  constructor (private readonly stack: Stack, private readonly flights: Flights, private readonly fill: Fill) {}

  /** Drops what the change covers from memory, and marks the flights. A `set` that began after `serial` goes on. */
  sweep (change: BulkChange, serial = Infinity): void {
    this.recent.add(change)
    this.flights.overtake(change, serial)
    for (const { local } of this.stack.locals) {
      if (change.kind === 'all') local?.clearAll()
      else if (change.kind === 'tags') local?.clearTags(change.tags)
      else for (const id of idsOf(change)) local?.delete(id)
    }
  }

  /** Returns the tiers for which the change had to be queued. */
  async spread (change: Invalidation, tiers: readonly Tier[], quiet: boolean): Promise<Tier[]> {
    const { serial } = this.flights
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

  /** Puts the item in the place of the key's value. Reads of the key join the flight that does so. */
  async replace (call: Call, item: Item, mark: symbol | undefined): Promise<Replacement> {
    const replacement: Replacement = { missed: [], written: new Set() }
    const flight = this.flights.start(call, true)
    this.underWay++
    this.recent.add({ kind: 'key', id: call.id }, mark)
    flight.done = this.write(flight, item, replacement).finally(() => {
      this.underWay--
      this.flights.end(flight)
    })
    flight.answer.resolve(flight.done as Promise<Outcome>)
    await flight.answer.promise
    return replacement
  }

  /**
   * Clears the key everywhere, taking leases where there are any, and then writes under them. A write that Redis runs
   * late, after this call gave up on it, then finds its lease void instead of overwriting a newer value.
   */
  private async write (flight: Flight, item: Item, { missed, written }: Replacement): Promise<Outcome> {
    const { call } = flight
    const { slots } = call.policy
    const { remotes, locals } = this.stack
    const change = keyChange(call)
    const clear = async (tier: Tier): Promise<void> => {
      if (tier.supports('key') && !await tier.invalidate(change, false)) missed.push(tier)
    }
    const overwritten: Tier[] = []
    for (const { local } of locals) local?.delete(call.id)
    for (const tier of remotes) {
      const index = slots.findIndex((slot) => slot.tier === tier)
      if (index >= 0 && tier.leased) {
        tier.release(flight.takeLease(index))
        const lease = await tier.claim(call)
        if (lease === undefined) missed.push(tier)
        flight.holdLease(index, lease)
      } else if (index >= 0 && tier.store.set !== undefined) {
        overwritten.push(tier)
      } else if (!slots.some((slot) => slot.tier !== tier && slot.tier.sharesPlaceWith(tier))) {
        await clear(tier)
      }
    }
    const outcome = await this.fill(flight, item, written)
    for (const tier of overwritten) {
      if (!written.has(tier)) await clear(tier)
    }
    // Reads joined this flight until it was overtaken. Those since may have found the old value.
    if (outcome.overtaken === true && remotes.length > 0) this.sweep(change, flight.serial)
    return outcome
  }
}
