// The read path, from top to bottom:
//
//   memoryValue   memory has a value that was judged when it was stored: no item is built
//   memoryItem    memory has an entry that this context finds fresh: no waiting
//   read          otherwise the call joins the key's flight, or starts it
//   walk          the flight asks each layer in turn, then the loader, and fills the layers above the answer: walk.ts
import type { Item, LocalStore } from '../../data/item.js'
import { entryTags } from '../../data/tags.js'
import { now, within } from '../../util/clock.js'
import { fail, ignore } from '../../util/errors.js'
import { WorkMap } from '../../util/work-map.js'
import { canLoad, type Call } from '../call.js'
import type { Lifecycle } from '../lifecycle.js'
import { calledBy } from '../load/reentry.js'
import { noteWait } from '../load/waits.js'
import type { Meter } from '../observe/meter.js'
import type { Verifier } from '../observe/verifier.js'
import type { Policy, Slot } from '../settings/policy.js'
import { vouchedFor } from '../tiers/feeds.js'
import type { Stack } from '../tiers/stack.js'
import type { ItemFactory } from '../write/item-factory.js'
import type { Flight, Flights } from './flights.js'
import { marked, NOTHING, type Outcome } from './outcome.js'
import { freshInMemory, usable } from './staleness.js'
import { suits, type Joiner } from './suits.js'
import type { Walker } from './walk.js'

/** How long a read waits for a flight without a lease that a cleared tag may have spoilt, before it starts its own. */
const DOUBT_PATIENCE = 100
/** Looking for a loader that waits for itself takes a stack trace, which a stampede should not pay for each read. */
const JOINS_CHECKED = 100

/** What reads need of their cache. */
export interface ReadParts {
  readonly lifecycle: Lifecycle
  readonly meter: Meter
  readonly stack: Stack
  readonly flights: Flights
  readonly items: ItemFactory
  readonly walker: Walker
  readonly verifier: Verifier
}

export class Reader {
  private readonly meter: Meter
  /** The latest private flight of each key. */
  private readonly privateFlights = new WorkMap<string, Flight>()

  constructor (private readonly cache: ReadParts) {
    this.meter = cache.meter
  }

  /** The value, or `undefined` if it takes `memoryItem` to tell. */
  memoryValue ({ settledTier: tier }: Policy, id: string): unknown {
    if (tier === undefined) return undefined
    const time = now()
    if (tier.feeds.length > 0 && !vouchedFor(tier.feeds, -Infinity, time)) return undefined
    const value = (tier.local as LocalStore).settled(id, time)
    if (value !== undefined) this.meter.hit(id, tier)
    return value
  }

  memoryItem (policy: Policy, id: string): Item | undefined {
    const item = freshInMemory(policy, id)
    if (item === undefined || (policy.verify > 0 && this.cache.verifier.choose(policy, id))) return undefined
    this.meter.hit(id, (policy.front as Slot).tier)
    return item
  }

  /** A read that meets no other is counted by its flight, which spares it a promise of its own. */
  read (call: Call): Promise<Outcome> {
    const { lifecycle, flights, walker, verifier } = this.cache
    const alone = lifecycle.starting === undefined && !lifecycle.closed && flights.get(call.id) === undefined
    const reading = alone ? walker.start(call, this.meter).answer.promise : this.counted(call, this.joinOrStart(call))
    if (call.policy.verify > 0) verifier.sample(call, reading)
    return reading
  }

  /** Goes to the loader, and neither stores nor shares its result. */
  readPrivately (call: Call): Promise<Outcome> {
    return this.counted(call, this.loadPrivately(call))
  }

  /** Looks for a fresh entry without loading, filling or counting. */
  async peek (call: Call): Promise<Outcome> {
    const { lifecycle, items } = this.cache
    const { id, key, policy, many } = call
    if (lifecycle.starting !== undefined) await lifecycle.starting
    lifecycle.assertOpen()
    for (const slot of policy.slots) {
      const { tier } = slot
      if (call.direct && tier.trails) continue
      const askedAt = now()
      const item = tier.local === undefined
        ? items.adopt(await tier.read({ id, key, lease: false }, many), tier, call, askedAt)
        : tier.local.peek(id, askedAt)
      if (item !== undefined && policy.serves(item, now()) && usable(slot, item, now())) return { item, tier }
    }
    return NOTHING
  }

  private async counted ({ id }: Call, reading: Promise<Outcome>): Promise<Outcome> {
    let outcome = NOTHING
    try {
      outcome = await reading
      return outcome
    } finally {
      this.meter.read(id, outcome)
    }
  }

  private async loadPrivately (call: Call): Promise<Outcome> {
    this.refuseCycle(this.privateFlights.get(call.id))
    const flight = this.cache.flights.startPrivate(call)
    this.privateFlights.set(call.id, flight)
    try {
      return await noteWait(flight, this.cache.walker.loadPrivately(flight))
    } finally {
      if (this.privateFlights.get(call.id) === flight) this.privateFlights.delete(call.id)
    }
  }

  private async joinOrStart (call: Call): Promise<Outcome> {
    const { lifecycle, flights, walker } = this.cache
    if (lifecycle.starting !== undefined) await lifecycle.starting
    const arrival = flights.serial
    for (;;) {
      lifecycle.assertOpen()
      const flight = flights.get(call.id)
      if (flight === undefined || !this.canJoin(flight, arrival)) return await walker.start(call).answer.promise
      const joiner = { call, arrival, seen: flights.newest, stack: this.cache.stack }
      const outcome = this.servedDuringRefresh(call) ?? await noteWait(flight, this.join(flight, joiner))
      if (outcome !== undefined) return outcome
    }
  }

  /** A flight from before the read may have been overtaken by an invalidation that this instance has not heard. */
  private canJoin (flight: Flight, arrival: number): boolean {
    return flight.serial > arrival || vouchedFor(this.cache.stack.feeds, flight.startedAt, now())
  }

  /** What memory can serve while another read's flight refreshes the key. */
  private servedDuringRefresh ({ policy, id, direct }: Call): Outcome | undefined {
    const slot = policy.front
    if (slot === undefined || direct) return undefined
    const time = now()
    const item = slot.tier.local?.peek(id, time)
    if (item === undefined || !usable(slot, item, time)) return undefined
    if (!policy.serves(item, time, policy.staleWhileRevalidate)) return undefined
    this.meter.asked(slot.tier, true)
    return { item, tier: slot.tier, stale: policy.serves(item, time) ? undefined : 'revalidating' }
  }

  /** Takes the flight's answer if it is right for this call. Resolves to `undefined` if the call must try again. */
  private async join (flight: Flight, joiner: Joiner): Promise<Outcome | undefined> {
    const { call, seen, arrival } = joiner
    this.refuseCycle(flight)
    const doubted = flight.inDoubt(seen)
    if (doubted && flight.cleared(entryTags(flight.call.tags, call.partition), seen)) {
      return await this.replaceFlight(flight, call)
    }
    const nothingWillJudgeIt = !flight.writing && !flight.successor && flight.leases === undefined
    if (doubted && nothingWillJudgeIt && !await answersSoon(flight)) {
      return this.cache.flights.get(call.id) === flight ? await this.replaceFlight(flight, call) : undefined
    }
    let outcome: Outcome | undefined
    try {
      outcome = await flight.answer.promise
    } catch (error) {
      if (flight.personal && canLoad(call)) return await this.loadPrivately(call)
      // A flight that went by other settings or began before a clear says little of this call.
      const isOurs = flight.call.policy === call.policy && (!doubted || flight.serial > arrival)
      if (isOurs && !flight.writing && canLoad(call)) throw error
      return undefined
    }
    // The first answer may be a stale one that this call does not accept.
    if (!suits(outcome, flight, joiner)) outcome = await flight.done
    if (outcome?.personal === true && canLoad(call)) return await this.loadPrivately(call)
    if (outcome === undefined || !suits(outcome, flight, joiner)) return undefined
    return outcome.tier === undefined ? marked(outcome, 'shared') : outcome
  }

  /** Starts a flight in the place of one that a cleared tag has spoilt, or may have. */
  private replaceFlight (spoilt: Flight, call: Call): Promise<Outcome> {
    spoilt.releaseLeases()
    const successor = this.cache.walker.start(call)
    successor.successor = true
    return successor.answer.promise
  }

  private refuseCycle (flight: Flight | undefined): void {
    if (flight?.load === undefined || flight.joins++ >= JOINS_CHECKED || !calledBy(flight.load)) return
    const problem = 'the loader asked the cache for the key that it is loading, or another of its batch'
    throw fail('ASC_ERR_LOADER_CYCLE', `${this.cache.lifecycle.label}: ${problem}. Call the origin instead`)
  }
}

function answersSoon ({ answer }: Flight): Promise<boolean> {
  return within(DOUBT_PATIENCE, answer.promise.then(ignore, ignore).then(() => true), () => false)
}
