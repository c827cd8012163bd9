// Whether the answer of another read's flight is right for a call that joined it.
import type { Item } from '../../data/item.js'
import { now } from '../../util/clock.js'
import { canLoad, type Call } from '../call.js'
import type { Stack } from '../tiers/stack.js'
import type { Tier } from '../tiers/tier.js'
import type { Flight, Link } from './flights.js'
import type { Outcome } from './outcome.js'
import { staleWindow, usable } from './staleness.js'

export interface Joiner {
  readonly call: Call
  readonly stack: Pick<Stack, 'feeds'>
  /** The serial number of the last flight that began before the call. */
  readonly arrival: number
  /** The last clear of tags before it joined. */
  readonly seen: Link
}

export function suits (outcome: Outcome, flight: Flight, { call, arrival, seen, stack }: Joiner): boolean {
  const { item, tier } = outcome
  if (outcome.personal === true) return false
  if (item === undefined) return !canLoad(call) && flight.call.policy === call.policy && !flight.inDoubt(seen)
  // Nobody knows which tags a missing row would have had.
  const wasCleared = item.value === undefined ? flight.inDoubt(seen) : flight.cleared(item.tags, seen)
  if (wasCleared) return false
  if (call.direct && stack.feeds.length > 0 && !isCurrent(outcome, flight, arrival)) return false
  return tier === undefined || wouldServe(call, item, tier, outcome.stale)
}

/** Whether the outcome cannot be one that another instance had invalidated before the call, with its message late. */
function isCurrent ({ confirmed, overtaken }: Outcome, flight: Flight, arrival: number): boolean {
  return overtaken !== true && (confirmed === true || (flight.call.direct && flight.serial > arrival))
}

/** Whether the call's own context would have served the item from that tier. */
function wouldServe ({ policy }: Call, item: Item, tier: Tier, stale: Outcome['stale']): boolean {
  const slot = policy.slots.find((slot) => slot.tier === tier)
  if (slot === undefined) return false
  if (tier.layer.bare === true) return true
  const time = now()
  if (!policy.serves(item, time, staleWindow(policy, stale))) return false
  return stale === 'error' || usable(slot, item, time)
}
