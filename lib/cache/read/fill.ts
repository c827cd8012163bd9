import type { Item } from '../../data/item.js'
import type { Entry } from '../../data/store.js'
import { isUserTag, sourcesOf } from '../../data/tags.js'
import { now } from '../../util/clock.js'
import type { Sources } from '../dependencies/sources.js'
import type { Policy, Slot } from '../settings/policy.js'
import type { Tier } from '../tiers/tier.js'
import type { Flight } from './flights.js'
import type { Outcome } from './outcome.js'

/** Writes a flight's result to the tiers above the one that had it. */
export class Filler {
  constructor (private readonly sources: Sources) {}

  /**
   * Writes the outcome's item to the slots above `depth`, lowest first, each for the life that it has left.
   *
   * A tier with leases judges for itself whether the flight was overtaken, and its refusal also holds for the tiers
   * above. The others go by what this process has heard. `written` collects the tiers outside the process that took it.
   */
  async fill (flight: Flight, outcome: Outcome, depth: number, written?: Set<Tier>): Promise<Outcome> {
    const { id, key, policy } = flight.call
    let item = outcome.item as Item
    let stored = false
    let refused = false
    let confirmed = false
    for (let index = depth - 1; index >= 0 && item.ttl > 0 && !refused; index--) {
      const slot = policy.slots[index] as Slot
      const { tier } = slot
      if (slot.ttl === 0 || !takes(tier, item, outcome.tier)) continue
      // Before the checks, which must hold at the moment of writing.
      const ready = tier.local === undefined ? this.admit(tier, item, policy) : tier.local.makeWay(id, item)
      if (ready === false || (ready !== undefined && await ready === false)) continue
      const time = now()
      const keep = policy.keep(item, slot, time)
      const mayWrite = tier.leased ? flight.leases?.[index] !== undefined : !flight.overtaken(item.tags)
      if (keep <= 0 || !mayWrite) continue

      if (tier.local === undefined) {
        const result = await tier.write({ id, key, entry: entryOf(item), keep, lease: flight.takeLease(index) })
        refused = result === 'refused'
        if (result !== 'stored') continue
        written?.add(tier)
        confirmed ||= tier.leased
        stored = true
      } else {
        const held = tier.local.put(id, item, keep, policy.definition.settledUntil(item, time))
        item = held ?? item
        stored ||= held !== undefined
      }
    }
    const overtaken = refused || flight.overtaken(item.tags)
    return { item, tier: outcome.tier, shared: outcome.shared, stored, confirmed, overtaken }
  }

  /** `false`, at once or later, if a clear of what the item was built from would not reach it in the tier. */
  private admit (tier: Tier, { tags }: Item, policy: Policy): Promise<boolean> | false | undefined {
    const scopes = sourcesOf(tags)
    if (scopes.length === 0) return undefined
    if (policy.track && !this.sources.mayStoreIn(tier, tags)) {
      this.sources.explain(tier, tags)
      return false
    }
    return this.sources.record(scopes, [tier])?.then(() => true, () => false)
  }
}

function takes (tier: Tier, item: Item, source: Tier | undefined): boolean {
  if (tier.local !== undefined) return true
  if (tier.store.set === undefined) return false
  // Memory trails the shared layers by a message, so what it holds must not be handed to them as current.
  if (source?.local !== undefined && tier.store.feed !== undefined) return false
  if (item.value === undefined && tier.layer.bare === true) return false
  return tier.supports('tags') || !item.tags.some(isUserTag)
}

function entryOf ({ value, loadedAt, ttl, fixed, tags }: Item): Entry {
  return { value, loadedAt, ttl, fixed, tags }
}
