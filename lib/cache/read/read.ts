// The read path, from top to bottom:
//
//   express   memory has a value that was judged when it was stored: no entry is built
//   hit       memory has an entry that this context finds fresh: no waiting
//   read      otherwise the call joins the key's flight, or starts it
//   walk      the flight asks each layer in turn, then the loader, and fills the layers above the answer: walk.ts
import { now, within } from '../../util/clock.js'
import type { Engine } from '../engine.js'
import { fail, ignore } from '../../util/errors.js'
import { vouchedFor } from '../tiers/feeds.js'
import { releaseLeases } from './fill.js'
import type { Call, Flight, Link } from './flights.js'
import type { Item, LocalStore } from '../../data/item.js'
import { canLoad } from '../load/loads.js'
import { marked, NOTHING, type Outcome } from './outcome.js'
import type { Policy } from '../settings/policy.js'
import { calledBy } from '../load/reentry.js'
import { staleWindow, usable } from './staleness.js'
import { entryTags } from '../../data/tags.js'
import { start } from './walk.js'

/** How long a read waits for a flight without a lease that a cleared tag may have spoilt, before it starts its own. */
const DOUBT_PATIENCE = 100
/** Looking for a loader that waits for itself takes a stack trace, which a stampede should not pay for each read. */
const JOINS_CHECKED = 100

/** The value, or `undefined` if it takes `hit` to tell. */
export function express (engine: Engine, { express: tier }: Policy, id: string): unknown {
  if (tier === undefined) return undefined
  const time = now()
  const value = tier.feeds.length === 0 || vouchedFor(tier.feeds, -Infinity, time) ? (tier.local as LocalStore).settled(id, time) : undefined
  if (value !== undefined) engine.meter.hit(id, tier)
  return value
}

export function hit (engine: Engine, policy: Policy, id: string): Item | undefined {
  const slot = policy.front
  if (slot === undefined) return undefined
  const time = now()
  const item = slot.tier.local?.peek(id, time)
  if (item === undefined || !policy.settles(item, time) || !usable(slot, item, time)) return undefined
  engine.meter.hit(id, slot.tier)
  return item
}

/** A read that meets no other is counted by its flight, which spares it a promise of its own. */
export function read (engine: Engine, call: Call): Promise<Outcome> {
  const alone = engine.starting === undefined && !engine.closed && engine.flights.get(call.id) === undefined
  return alone ? start(engine, call, engine.meter).answer.promise : joinOrStart(engine, call)
}

async function joinOrStart (engine: Engine, call: Call): Promise<Outcome> {
  if (engine.starting !== undefined) await engine.starting
  const arrival = engine.flights.serial
  try {
    let outcome: Outcome | undefined
    while (outcome === undefined) {
      engine.assertOpen()
      const flight = engine.flights.get(call.id)
      const joinable = flight !== undefined && (flight.serial > arrival || vouchedFor(engine.stack.feeds, flight.startedAt, now()))
      outcome = await (joinable ? nearby(call) ?? join(engine, flight, call, arrival) : start(engine, call).answer.promise)
    }
    engine.meter.read(call.id, outcome)
    return outcome
  } catch (error) {
    engine.meter.read(call.id, NOTHING)
    throw error
  }
}

/** Looks for a fresh entry without loading, filling or counting. */
export async function probe (engine: Engine, call: Call): Promise<Item | undefined> {
  if (engine.starting !== undefined) await engine.starting
  engine.assertOpen()
  for (const slot of call.policy.slots) {
    const { tier } = slot
    if (call.direct && tier.local !== undefined) continue
    const item = tier.local === undefined
      ? engine.items.adopt(await tier.read({ id: call.id, key: call.key, lease: false }, call.many), tier, call, now())
      : tier.local.peek(call.id, now())
    if (item !== undefined && call.policy.serves(item, now()) && usable(slot, item, now())) return item
  }
  return undefined
}

/** What memory can serve while another read's flight refreshes the key. */
function nearby ({ policy, id, direct }: Call): Outcome | undefined {
  const slot = policy.front
  const time = now()
  const item = direct ? undefined : slot?.tier.local?.peek(id, time)
  if (slot === undefined || item === undefined || !usable(slot, item, time)) return undefined
  if (!policy.serves(item, time, policy.staleWhileRevalidate)) return undefined
  slot.tier.hits++
  return { item, tier: slot.tier, stale: policy.serves(item, time) ? undefined : 'revalidating' }
}

/** Takes the flight's answer if it is right for this call. Resolves to `undefined` if the call must try again. */
async function join (engine: Engine, flight: Flight, call: Call, arrival: number): Promise<Outcome | undefined> {
  const { flights } = engine
  if (flight.load !== undefined && flight.joins++ < JOINS_CHECKED && calledBy(flight.load)) {
    throw fail('ASC_ERR_LOADER_CYCLE', `${engine.label}: the loader asked the cache for the key that it is loading, or another of its batch. Call the origin instead`)
  }
  const seen = flights.newest
  const doubted = flight.inDoubt(seen)
  if (doubted && flight.cleared(entryTags(flight.call.tags, call.partition), seen)) return await succeed(engine, flight, call)
  if (doubted && !flight.writing && !flight.successor && flight.leases === undefined) {
    const late = await within(DOUBT_PATIENCE, flight.answer.promise.then(ignore, ignore), () => true)
    if (late === true) return flights.get(call.id) === flight ? await succeed(engine, flight, call) : undefined
  }
  try {
    for (const result of [flight.answer.promise, flight.done]) {
      const outcome = await result
      if (outcome !== undefined && suits(outcome, flight, call, seen, arrival)) return outcome.tier === undefined ? marked(outcome, 'shared') : outcome
    }
  } catch (error) {
    // A flight that had answered with a stale value, went by other settings or began before a clear says little of this call.
    const ours = flight.call.policy === call.policy && !flight.answered && (!doubted || flight.serial > arrival)
    if (ours && !flight.writing && canLoad(call)) throw error
  }
  return undefined
}

/** Starts a flight in the place of one that a cleared tag has spoilt, or may have. */
function succeed (engine: Engine, spoilt: Flight, call: Call): Promise<Outcome> {
  releaseLeases(spoilt)
  const successor = start(engine, call)
  successor.successor = true
  return successor.answer.promise
}

function suits (outcome: Outcome, flight: Flight, call: Call, seen: Link, arrival: number): boolean {
  const { item, tier } = outcome
  const { policy } = call
  if (item === undefined) return !canLoad(call) && flight.call.policy === policy && !flight.inDoubt(seen)
  // Nobody knows which tags a missing row would have had.
  if (item.value === undefined ? flight.inDoubt(seen) : flight.cleared(item.tags, seen)) return false
  if (call.direct && (tier === undefined ? outcome.overtaken === true : !flight.call.direct || flight.serial <= arrival)) return false
  if (tier === undefined) return true
  const slot = policy.slots.find((slot) => slot.tier === tier)
  if (slot === undefined || tier.layer.bare === true) return slot !== undefined
  const time = now()
  if (!policy.serves(item, time, staleWindow(policy, outcome.stale))) return false
  return outcome.stale === 'error' || usable(slot, item, time)
}
