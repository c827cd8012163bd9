// A flight's way down: each layer in turn, then the loader, and back up to fill the layers above the answer.
//
// All that a hit in Redis waits for is awaited in `walk` itself. Each async function on the way cost it 3% more.
import { after, now } from '../../util/clock.js'
import type { Engine } from '../engine.js'
import { fill, releaseLeases } from './fill.js'
import type { Call, Flight } from './flights.js'
import { LayerLookup, worthAsking } from './layer-lookup.js'
import { canLoad } from '../load/loads.js'
import type { Meter } from '../observe/meter.js'
import { NOTHING, type Outcome } from './outcome.js'
import type { Slot } from '../settings/policy.js'
import { answerIfSlow, fallback, weigh } from './staleness.js'

export function start (engine: Engine, call: Call, meter?: Meter): Flight {
  const flight = engine.flights.start(call)
  flight.meter = meter
  flight.done = walk(engine, flight)
  return flight
}

async function walk (engine: Engine, flight: Flight): Promise<Outcome | undefined> {
  const { call } = flight
  const { slots, softTimeout } = call.policy
  const timer = softTimeout === Infinity ? undefined : watch(flight)
  let outcome: Outcome | undefined
  try {
    for (let index = 0; index < slots.length && outcome === undefined; index++) {
      const slot = slots[index] as Slot
      const { tier } = slot
      if (call.direct && tier.local !== undefined) continue
      const awaited = !flight.answered
      if (tier.local !== undefined) {
        outcome = weigh(engine, flight, slot, tier.local.peek(call.id, now()))
      } else if (worthAsking(call, tier)) {
        const lookup = new LayerLookup(engine, flight, index)
        while (lookup.open) outcome = lookup.hear(await lookup.ask())
      }
      // A refresh in the background is nobody's hit or miss.
      if (awaited) tier[outcome !== undefined || flight.answered ? 'hits' : 'misses']++
      if (outcome === undefined || index === 0 || outcome.stale !== undefined) continue
      // During an invalidation memory may have copied the old value from one tier, and must not hand it to another.
      if (tier.local === undefined || engine.invalidator.underWay === 0) outcome = await fill(flight, outcome, index)
    }
    outcome ??= canLoad(call) ? await load(engine, flight) : NOTHING
  } catch (error) {
    land(engine, flight, timer)
    recover(engine, flight, error)
    return undefined
  }
  land(engine, flight, timer)
  flight.settle(outcome)
  return outcome
}

async function load (engine: Engine, flight: Flight): Promise<Outcome> {
  const { call } = flight
  const { value, remarks } = await engine.loads.load(flight)
  engine.backoff.succeeded(call.id)
  const item = engine.items.create(call, value, remarks, Math.min(flight.startedAt, remarks.asOf))
  const outcome = await fill(flight, { item }, call.policy.slots.length)
  // The row is gone, or can no longer be cached. The value before it must not be served stale.
  const gone = item.value === undefined || item.size === Infinity || remarks.ttl === 0
  if (gone && item.ttl === 0 && flight.previous !== undefined && !flight.cancelled) await engine.invalidator.retract(call)
  return outcome
}

function watch (flight: Flight): NodeJS.Timeout | undefined {
  return after(flight.call.policy.softTimeout, () => {
    flight.slow = true
    answerIfSlow(flight)
  })
}

function land (engine: Engine, flight: Flight, timer: NodeJS.Timeout | undefined): void {
  clearTimeout(timer)
  releaseLeases(flight)
  engine.flights.end(flight)
}

function recover (engine: Engine, flight: Flight, error: unknown): void {
  const stale = flight.answered ? undefined : fallback(flight, 'error')
  if (flight.answered) engine.backoff.failed(flight.call.id)
  if ((flight.answered || stale !== undefined) && !engine.closed) engine.faults.report('a load failed, and the previous value is served', error)
  if (stale === undefined) flight.fail(error)
  else flight.settle(stale)
}
