// `verify`: reloads a share of the hits in the background, to find entries that a forgotten `clear` has left stale.
//
// A difference alone proves nothing, because the row may have changed a moment ago with its invalidation still on the
// way. So the check waits as long as that can take, and looks again. An entry that is still there was not invalidated.
import { isDeepStrictEqual } from 'node:util'
import type { Item } from '../../data/item.js'
import { DEFAULT_MAX_LAG, type Feed } from '../../data/store.js'
import { after, nextTurn, now } from '../../util/clock.js'
import { ignore } from '../../util/errors.js'
import { callFor, canLoad, type Call } from '../call.js'
import type { LoadLimit } from '../load/load-limit.js'
import type { Flights } from '../read/flights.js'
import type { Outcome } from '../read/outcome.js'
import type { Walker } from '../read/walk.js'
import type { Policy } from '../settings/policy.js'
import { keyChange, type Invalidation } from '../write/invalidation.js'
import type { Faults } from './faults.js'
import type { Meter } from './meter.js'

/** The most reloads at once for one cache, so that a slow origin gets a smaller share and not a pile. */
const MOST_RELOADS = 4
/** The most keys under check at once, those that wait for an invalidation included. */
const MOST_CHECKS = 1000

/** What the checks need of their cache. */
export interface VerifyParts {
  readonly faults: Faults
  readonly meter: Meter
  readonly flights: Flights
  readonly limit: LoadLimit
  readonly walker: Walker
  readonly stack: { readonly feeds: readonly Feed[] }
  readonly reader: { peek (call: Call): Promise<Outcome> }
  readonly invalidator: { invalidate (change: Invalidation): Promise<void> }
}

export class Verifier {
  private readonly checking = new Set<string>()
  private reloads = 0
  private chosen: string | undefined

  constructor (private readonly cache: VerifyParts) {}

  /** Draws the lot for a hit in memory. One that wins must be read the long way, which knows its loader. */
  choose (policy: Policy, id: string): boolean {
    if (!this.wins(policy, id)) return false
    this.chosen = id
    return true
  }

  /** Checks the read's value if it was chosen or wins now, and is a fresh hit. */
  sample (call: Call, reading: Promise<Outcome>): void {
    const isSampled = this.chosen === call.id || this.wins(call.policy, call.id)
    this.chosen = undefined
    if (!isSampled || !canLoad(call)) return
    // A check that fails has found nothing, and the reads will meet the failure by themselves.
    reading.then((outcome) => this.check(call, outcome)).catch(ignore)
  }

  private wins ({ verify }: Policy, id: string): boolean {
    return Math.random() < verify && this.canCheck(id)
  }

  private canCheck (id: string): boolean {
    return this.reloads < MOST_RELOADS && this.checking.size < MOST_CHECKS && !this.checking.has(id)
  }

  private async check (call: Call, { item, tier, stale, shared }: Outcome): Promise<void> {
    const isHit = item !== undefined && tier !== undefined && stale === undefined && shared !== true
    if (!isHit || !this.canCheck(call.id)) return
    const startedAt = now()
    this.checking.add(call.id)
    try {
      if (!await this.differs(call, item)) return
      await this.waitForInvalidations()
      if (await this.isStillServed(call, item, startedAt)) await this.report(call)
    } finally {
      this.checking.delete(call.id)
    }
  }

  private async differs (call: Call, { value }: Item): Promise<boolean> {
    const { flights, limit, meter, walker } = this.cache
    this.reloads++
    try {
      // The hit is answered first, however long the loader works before it awaits.
      await nextTurn()
      if (!limit.canSpareAPlace(call.policy)) return false
      const { item, unsound, personal } = await walker.loadPrivately(flights.startPrivate(call))
      if (unsound === true || personal === true) return false
      meter.verified()
      return !isDeepStrictEqual(item?.value, value)
    } finally {
      this.reloads--
    }
  }

  private waitForInvalidations (): Promise<void> {
    const lags = this.cache.stack.feeds.map(({ maxLag }) => maxLag)
    return new Promise((resolve) => after(lags.length === 0 ? DEFAULT_MAX_LAG : Math.max(...lags), resolve)?.unref())
  }

  /** The row may have changed back since, so an equal value that was loaded after `time` does not count. */
  private async isStillServed (call: Call, checked: Item, time: number): Promise<boolean> {
    const { item, tier } = await this.cache.reader.peek(callFor(call, call, false))
    if (item === undefined || !isDeepStrictEqual(item.value, checked.value)) return false
    return item.loadedAt <= time || tier?.layer.bare === true
  }

  private async report (call: Call): Promise<void> {
    const { faults, invalidator, meter } = this.cache
    meter.mismatched(call.id)
    const cause = 'A write lacks its clear, or the loader gives another value each time'
    const keys = 'The channel fastify-asc:mismatch has the keys'
    faults.advise(`verify found an entry that differs from the origin, and cleared it. ${cause}. ${keys}`)
    await invalidator.invalidate(keyChange(call))
  }
}
