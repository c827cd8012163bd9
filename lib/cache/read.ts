// The read path, from top to bottom:
//
//   express   memory has a value that was judged when it was stored: no entry is built
//   hit       memory has an entry that this context finds fresh: no waiting
//   read      otherwise the call joins the key's flight, or starts it
//   walk      the flight asks each layer in turn, then the loader, and fills the layers above the answer
import { after, now, within } from './clock.js'
import type { Engine } from './engine.js'
import { fail, ignore } from './errors.js'
import { vouchedFor } from './feeds.js'
import { fill, releaseLeases } from './fill.js'
import type { Call, Flight, Link, Outcome } from './flights.js'
import type { Item, LocalStore } from './item.js'
import { canLoad } from './loads.js'
import type { Policy, Slot } from './policy.js'
import { calledBy } from './reentry.js'
import { answerIfSlow, fallback, staleWindow, usable } from './staleness.js'
import { entryTags } from './tags.js'

/** How long a read waits for a flight without a lease that a cleared tag may have spoilt, before it starts its own. */
const DOUBT_PATIENCE = 100
/** After this many turns of other instances that brought no value, a read stops queuing and loads for itself. */
const FRUITLESS_TURNS = 2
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

export async function read (engine: Engine, call: Call): Promise<Outcome> {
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
    engine.meter.read(call.id, { item: undefined })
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
      if (suits(outcome, flight, call, seen, arrival)) return outcome.tier === undefined ? { ...outcome, shared: true } : outcome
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

function start (engine: Engine, call: Call): Flight {
  const flight = engine.flights.start(call)
  const { softTimeout } = call.policy
  const timer = after(softTimeout, () => {
    flight.slow = true
    answerIfSlow(flight)
  })
  const land = (): void => {
    clearTimeout(timer)
    releaseLeases(flight)
    engine.flights.end(flight)
  }
  flight.done = walk(engine, flight)
  flight.done.then((outcome) => {
    land()
    flight.settle(outcome)
  }, (error: unknown) => {
    land()
    const stale = flight.answered ? undefined : fallback(flight, 'error')
    if (flight.answered) engine.backoff.failed(call.id)
    if ((flight.answered || stale !== undefined) && !engine.closed) engine.faults.report('a load failed, and the previous value is served', error)
    if (stale === undefined) flight.answer.reject(error)
    else flight.settle(stale)
  })
  return flight
}

async function walk (engine: Engine, flight: Flight): Promise<Outcome> {
  const { call } = flight
  const { slots } = call.policy
  for (let index = 0; index < slots.length; index++) {
    const slot = slots[index] as Slot
    const { tier } = slot
    if (call.direct && tier.local !== undefined) continue
    const awaited = !flight.answered
    const found = tier.local === undefined ? await ask(engine, flight, slot, index) : weigh(engine, flight, slot, tier.local.peek(call.id, now()))
    // A refresh in the background is nobody's hit or miss.
    if (awaited) tier[found !== undefined || flight.answered ? 'hits' : 'misses']++
    if (found === undefined) continue
    // During an invalidation memory may have copied the old value from one tier, and must not hand it to another.
    const fills = index > 0 && found.stale === undefined && (tier.local === undefined || engine.invalidator.underWay === 0)
    return fills ? await fill(flight, found, index) : found
  }
  if (!canLoad(call)) return { item: undefined }

  const { value, remarks } = await engine.loads.load(flight)
  engine.backoff.succeeded(call.id)
  const item = engine.items.create(call, value, remarks, Math.min(flight.startedAt, remarks.asOf))
  const outcome = await fill(flight, { item }, slots.length)
  // The row is gone, or can no longer be cached. The value before it must not be served stale.
  const gone = item.value === undefined || item.size === Infinity || remarks.ttl === 0
  if (gone && item.ttl === 0 && flight.previous !== undefined && !flight.cancelled) await engine.invalidator.retract(call)
  return outcome
}

/** Asks a layer outside the process until it gives a value, a lease or a plain miss. */
async function ask (engine: Engine, flight: Flight, slot: Slot, index: number): Promise<Outcome | undefined> {
  const { call } = flight
  const { tier } = slot
  if ((tier.keepsBareValues ? call.policy.ttl : call.policy.maxAge) === 0 && tier.layer.readOnly !== true) return undefined
  const lease = tier.leased && canLoad(call) && slot.ttl > 0 && call.ttl !== 0
  // With a ttl of 0 the loader may still choose one, but another instance's load is unlikely to leave anything to wait for.
  const deadline = (call.ttl ?? call.policy.ttl) === 0 ? 0 : flight.startedAt + call.policy.timeout
  // Answers that came in two turns would make two calls of a batch loader.
  const whole = call.many || call.policy.getMany !== undefined
  let replacing: unknown
  let waited = false
  let turns = 0
  while (true) {
    const askedAt = now()
    const answer = await tier.read({ id: call.id, key: call.key, lease, replacing }, whole)
    if (answer?.lease !== undefined) (flight.leases ??= [])[index] = answer.lease
    if (answer?.entry !== undefined) {
      const item = engine.items.adopt(answer, tier, call, askedAt)
      const found = tier.layer.bare === true ? { item, tier } : weigh(engine, flight, slot, item)
      if (found !== undefined) return waited ? { ...found, shared: true } : found
      if (!lease || answer.version === undefined || (replacing !== undefined && ++turns > FRUITLESS_TURNS)) return undefined
      replacing = answer.version
    } else {
      const patience = deadline - now()
      if (answer?.wait === undefined || turns >= FRUITLESS_TURNS || patience <= 0) return undefined
      if (await within(patience, answer.wait, () => false)) turns++
      waited = true
      engine.assertOpen()
    }
  }
}

/** Returns an outcome if the item ends the walk. One that is only good for now goes to the callers while the walk goes on. */
function weigh (engine: Engine, flight: Flight, slot: Slot, item: Item | undefined): Outcome | undefined {
  if (item === undefined) return undefined
  const { call } = flight
  const { policy } = call
  const { tier } = slot
  const time = now()
  if (usable(slot, item, time)) {
    const fresh = policy.serves(item, time)
    if (fresh && (policy.settles(item, time) || !canLoad(call))) return { item, tier }
    if (canLoad(call) && policy.serves(item, time, policy.staleWhileRevalidate)) {
      const outcome: Outcome = { item, tier, stale: fresh ? undefined : 'revalidating' }
      if (engine.backoff.holds(call.id)) return outcome
      flight.settle(outcome)
    }
  }
  if (item.value !== undefined && item.loadedAt > (flight.previous?.item.loadedAt ?? -Infinity)) flight.previous = { item, tier }
  answerIfSlow(flight)
  return undefined
}
