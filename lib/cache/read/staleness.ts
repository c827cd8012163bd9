// When an entry may be served although it is not simply fresh.
import { after, now } from '../../util/clock.js'
import { canLoad } from '../call.js'
import type { Backoff } from '../load/backoff.js'
import type { Flight } from './flights.js'
import type { Item } from '../../data/item.js'
import type { Outcome } from './outcome.js'
import type { Policy, Slot } from '../settings/policy.js'

/** How long a read that has a stale value waits for an origin whose last load failed. */
const RETRY_PATIENCE = 25

/** Whether the item, whatever its age, is within the slot's own `ttl` and cannot have missed an invalidation. */
export function usable (slot: Slot, item: Item, time: number): boolean {
  return time - item.storedAt < slot.ttl && slot.tier.trusts(item, time)
}

/** The entry in the policy's first tier, if that is memory and the policy would take it without asking further. */
export function freshInMemory (policy: Policy, id: string): Item | undefined {
  const slot = policy.front
  if (slot === undefined) return undefined
  const time = now()
  const item = slot.tier.local?.peek(id, time)
  return item !== undefined && policy.settles(item, time) && usable(slot, item, time) ? item : undefined
}

export function staleWindow (policy: Policy, why: Outcome['stale']): number {
  switch (why) {
    case 'revalidating': return policy.staleWhileRevalidate
    case 'error': return policy.staleIfError
    case 'slow': return policy.grace
    default: return 0
  }
}

/** Returns an outcome if the item ends the walk. One that is good only for now answers the callers meanwhile. */
export function judge (flight: Flight, slot: Slot, item: Item | undefined, backoff: Backoff): Outcome | undefined {
  if (item === undefined) return undefined
  const { call } = flight
  const { policy } = call
  const { tier } = slot
  const time = now()
  const isUsable = usable(slot, item, time)
  if (isUsable) {
    const fresh = policy.serves(item, time)
    if (fresh && (policy.settles(item, time) || !canLoad(call))) return { item, tier }
    if (canLoad(call) && policy.serves(item, time, policy.staleWhileRevalidate)) {
      const outcome: Outcome = { item, tier, stale: fresh ? undefined : 'revalidating' }
      if (backoff.holds(call.id)) return outcome
      flight.settle(outcome)
    }
  }
  const isYoungest = item.loadedAt > (flight.previous?.item.loadedAt ?? -Infinity)
  if (item.value !== undefined && isYoungest) flight.previous = { item, tier }
  answerIfSlow(flight)
  if (!canLoad(call) || !backoff.isRetry(call.id)) return undefined
  // A lower layer may know better than an entry that is not usable, so that one is left for the end of the walk.
  const paused = isUsable ? duringPause(flight, backoff) : undefined
  if (paused === undefined) answerSoon(flight)
  return paused
}

/** The previous value, if the origin has just failed and is to be left alone. */
export function duringPause (flight: Flight, backoff: Backoff): Outcome | undefined {
  return flight.previous !== undefined && backoff.holds(flight.call.id) ? fallback(flight, 'error') : undefined
}

/** The origin may still hang, in this instance's load or in another's that the flight waits for. */
function answerSoon (flight: Flight): void {
  if (flight.answered) return
  const timer = after(RETRY_PATIENCE, () => {
    const stale = fallback(flight, 'error')
    if (stale !== undefined) flight.settle(stale)
  })
  const stop = (): void => clearTimeout(timer)
  flight.answer.promise.then(stop, stop)
}

/** Past `softTimeout`, gives the callers the previous value as soon as the walk has come across one. */
export function answerIfSlow (flight: Flight): void {
  const stale = flight.slow ? fallback(flight, 'slow') : undefined
  if (stale !== undefined) flight.settle(stale)
}

/** The previous value as the answer to a flight whose loader failed or is slow, if the settings allow it. */
export function fallback (flight: Flight, why: 'error' | 'slow'): Outcome | undefined {
  if (flight.previous === undefined) return undefined
  const { item, tier } = flight.previous
  const { policy } = flight.call
  const window = staleWindow(policy, why)
  const time = now()
  if (window === 0 || flight.overtaken(item.tags) || !policy.serves(item, time, window)) return undefined
  // Only staleIfError may reach for a value that could have missed an invalidation.
  return why === 'error' || tier.trusts(item, time) ? { item, tier, stale: why } : undefined
}
