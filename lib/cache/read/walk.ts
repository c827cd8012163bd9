// A flight's way down: each layer in turn, then the loader, and back up to fill the layers above the answer.
//
// All that a hit in Redis waits for is awaited in `walk` itself. Each async function on the way cost it 3% more.
import type { Item } from '../../data/item.js'
import type { Ref } from '../../data/store.js'
import { after, now } from '../../util/clock.js'
import { errorCodes } from '../../util/errors.js'
import { canLoad, type Call } from '../call.js'
import type { Dependencies } from '../dependencies/dependencies.js'
import type { Loads } from '../load/loads.js'
import { noteWait } from '../load/waits.js'
import type { Faults } from '../observe/faults.js'
import type { Meter } from '../observe/meter.js'
import type { Slot } from '../settings/policy.js'
import type { Filler } from './fill.js'
import type { Flight, Flights } from './flights.js'
import { LayerLookup, worthAsking, type LookupParts } from './layer-lookup.js'
import { NOTHING, type Outcome } from './outcome.js'
import { answerIfSlow, duringPause, fallback, judge } from './staleness.js'

/** What a walk needs of its cache. */
export interface WalkParts extends LookupParts {
  readonly flights: Flights
  readonly loads: Loads
  readonly filler: Filler
  readonly faults: Faults
  readonly meter: Meter
  readonly clearing: { readonly underWay: number }
  readonly invalidator: { retract (ref: Ref): Promise<void> }
}

export class Walker {
  constructor (private readonly cache: WalkParts) {}

  /** `meter` counts the answer, for a caller that does not do so itself. */
  start (call: Call, meter?: Meter): Flight {
    const flight = this.cache.flights.start(call)
    flight.meter = meter
    noteWait(flight, flight.answer.promise)
    flight.done = this.walk(flight)
    return flight
  }

  /** Calls the loader for a flight whose result no layer and no other read may have. */
  async loadPrivately (flight: Flight): Promise<Outcome> {
    const { value, hints } = await this.cache.loads.load(flight)
    const { dependencies: { asOf, unsound, personal } } = hints
    const item = this.cache.items.create(flight.call, value, hints, Math.min(flight.startedAt, asOf))
    return { item, unsound, personal }
  }

  private async walk (flight: Flight): Promise<Outcome | undefined> {
    const { cache } = this
    const { call } = flight
    const { slots, softTimeout } = call.policy
    const timer = softTimeout === Infinity ? undefined : watchSoftTimeout(flight)
    let outcome: Outcome | undefined
    try {
      for (let index = 0; index < slots.length && outcome === undefined; index++) {
        const slot = slots[index] as Slot
        const { tier } = slot
        if (call.direct && tier.trails) continue
        const awaited = !flight.answered
        if (tier.local !== undefined) {
          outcome = judge(flight, slot, tier.local.peek(call.id, now()), cache.backoff)
        } else if (worthAsking(call, tier)) {
          const lookup = new LayerLookup(cache, flight, index)
          while (lookup.open) outcome = lookup.hear(await lookup.ask())
        }
        // A refresh in the background is nobody's hit or miss.
        if (awaited) cache.meter.asked(tier, outcome !== undefined || flight.answered)
        if (outcome === undefined || index === 0 || outcome.stale !== undefined) continue
        // During an invalidation memory may have copied the old value from one tier, and must not hand it to another.
        const mayBeOld = tier.local !== undefined && cache.clearing.underWay > 0
        if (!mayBeOld) outcome = await cache.filler.fill(flight, outcome, index)
      }
      outcome ??= canLoad(call) ? duringPause(flight, cache.backoff) ?? await this.load(flight) : NOTHING
    } catch (error) {
      clearTimeout(timer)
      cache.flights.end(flight)
      this.recover(flight, error)
      return undefined
    }
    clearTimeout(timer)
    cache.flights.end(flight)
    flight.settle(outcome)
    return outcome
  }

  private async load (flight: Flight): Promise<Outcome> {
    const { backoff, filler, invalidator, items, loads } = this.cache
    const { call } = flight
    if (flight.previous !== undefined) backoff.started(call.id)
    const { value, hints } = await loads.load(flight)
    const { dependencies } = hints
    backoff.succeeded(call.id)
    if (flight.previous !== undefined) dependencies.carryOver(flight.previous.item, value)
    const item = items.create(call, value, hints, Math.min(flight.startedAt, dependencies.asOf))
    if (item.ttl > 0) this.advise(dependencies)
    if (dependencies.unrecorded) flight.releaseLeases()
    const { unsound, personal } = dependencies
    const outcome = unsound || personal
      ? { item, unsound, personal, overtaken: flight.overtaken(item.tags) }
      : await filler.fill(flight, { item }, call.policy.slots.length)
    const replacesOlder = flight.previous !== undefined && !flight.cancelled
    if (replacesOlder && isGone(item, hints.ttl)) await invalidator.retract(call)
    return outcome
  }

  private advise ({ personal, undoesItself }: Dependencies): void {
    const remedy = 'or set "track: false" to cache it regardless'
    if (personal) {
      const problem = "a loader used one request's partition or request-scoped cache, so its result is not cached"
      this.cache.faults.advise(`${problem}. Give this cache the same "partition", ${remedy}`)
    } else if (undoesItself) {
      const problem = 'a loader sets or clears a key that it also reads, which invalidates its own result'
      this.cache.faults.advise(`${problem}. Use the value that it has set, ${remedy}`)
    }
  }

  private recover (flight: Flight, error: unknown): void {
    const { backoff, faults, lifecycle } = this.cache
    const stale = flight.answered ? undefined : fallback(flight, 'error')
    const unseenByCallers = flight.answered || stale !== undefined
    if (unseenByCallers) backoff.failed(flight.call.id, !flight.answered && !cameFromWaiting(error))
    if (unseenByCallers && !lifecycle.closed) faults.report('a load failed, and the previous value is served', error)
    if (stale === undefined) flight.fail(error)
    else flight.settle(stale)
  }
}

/** Whether a second try would probably keep a read waiting for the whole `timeout`. */
function cameFromWaiting (error: unknown): boolean {
  return error instanceof errorCodes.ASC_ERR_TIMEOUT || error instanceof errorCodes.ASC_ERR_OVERLOADED
}

/** Whether the row is gone, or can no longer be cached. The value before it must then not be served stale. */
function isGone ({ value, size, ttl }: Item, chosenTtl: number | undefined): boolean {
  return ttl === 0 && (value === undefined || size === Infinity || chosenTtl === 0)
}

function watchSoftTimeout (flight: Flight): NodeJS.Timeout | undefined {
  return after(flight.call.policy.softTimeout, () => {
    flight.slow = true
    answerIfSlow(flight)
  })
}
