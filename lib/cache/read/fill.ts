import { now } from '../../util/clock.js'
import type { Flight } from './flights.js'
import type { Item } from '../../data/item.js'
import type { Outcome } from './outcome.js'
import type { Slot } from '../settings/policy.js'
import type { Entry } from '../../data/store.js'
import { isUserTag } from '../../data/tags.js'
import type { Tier } from '../tiers/tier.js'

/**
 * Writes the outcome's item to the slots above `depth`, lowest first, each for the life that it has left.
 *
 * A tier with leases judges for itself whether the flight was overtaken, and its refusal also holds for the tiers above.
 * The others go by what this process has heard. `written` collects the tiers outside the process that took the item.
 */
export async function fill (flight: Flight, outcome: Outcome, depth: number, written?: Set<Tier>): Promise<Outcome> {
  const { id, key, policy } = flight.call
  let item = outcome.item as Item
  let stored = false
  let refused = false
  for (let index = depth - 1; index >= 0 && item.ttl > 0 && !refused; index--) {
    const slot = policy.slots[index] as Slot
    const { tier } = slot
    // Before the checks, which must hold at the moment of writing.
    const way = slot.ttl > 0 ? tier.local?.makeWay(id, item) : undefined
    if (way !== undefined) await way
    const time = now()
    const keep = policy.keep(item, slot, time)
    if (keep <= 0 || !takes(tier, item, outcome.tier)) continue
    const lease = flight.leases?.[index]
    if (tier.leased ? lease === undefined : flight.overtaken(item.tags)) continue

    if (tier.local === undefined) {
      if (flight.leases !== undefined) flight.leases[index] = undefined
      const result = await tier.write({ id, key, entry: entryOf(item), keep, lease })
      refused = result === 'refused'
      if (result !== 'stored') continue
      written?.add(tier)
      stored = true
    } else {
      const held = tier.local.put(id, item, keep, policy.definition.settledUntil(item, time))
      item = held ?? item
      stored ||= held !== undefined
    }
  }
  return { item, tier: outcome.tier, shared: outcome.shared, stored, overtaken: refused || flight.overtaken(item.tags) }
}

export function releaseLeases (flight: Flight): void {
  flight.leases?.forEach((lease, index) => flight.call.policy.slots[index]?.tier.release(lease))
  flight.leases = undefined
}

function takes (tier: Tier, item: Item, source: Tier | undefined): boolean {
  if (tier.local !== undefined) return true
  // Memory trails the shared layers by a message, so what it holds must not be handed to them as current.
  if (tier.store.set === undefined || (source?.local !== undefined && tier.store.feed !== undefined)) return false
  if (item.value === undefined && tier.layer.bare === true) return false
  return tier.supports('tags') || !item.tags.some(isUserTag)
}

function entryOf ({ value, loadedAt, ttl, fixed, tags }: Item): Entry {
  return { value, loadedAt, ttl, fixed, tags }
}
