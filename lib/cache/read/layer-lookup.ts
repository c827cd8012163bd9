import type { StoreAnswer } from '../../data/store.js'
import { now, within } from '../../util/clock.js'
import { canLoad, type Call } from '../call.js'
import type { Lifecycle } from '../lifecycle.js'
import type { Backoff } from '../load/backoff.js'
import type { Slot } from '../settings/policy.js'
import type { Tier } from '../tiers/tier.js'
import type { ItemFactory } from '../write/item-factory.js'
import type { Flight } from './flights.js'
import { marked, type Outcome } from './outcome.js'
import { judge } from './staleness.js'

/** After this many turns of other instances that brought no value, a read stops queuing and loads for itself. */
const FRUITLESS_TURNS = 2

type Answer = StoreAnswer | undefined

/** What a look-up needs of its cache. */
export interface LookupParts {
  readonly lifecycle: Lifecycle
  readonly items: ItemFactory
  readonly backoff: Backoff
}

/** Whether the tier could have anything that the call's context would serve. */
export function worthAsking ({ policy }: Call, tier: Tier): boolean {
  return (tier.keepsBareValues ? policy.ttl : policy.maxAge) !== 0 || tier.layer.readOnly === true
}

/** A flight's questions to one layer outside the process, until that gives a value, a lease or a plain miss. */
export class LayerLookup {
  /** Whether to ask, or ask again. */
  open = true
  private readonly slot: Slot
  private readonly lease: boolean
  private askedAt = 0
  private replacing: unknown = undefined
  /** Another instance's turn, which has to end before the next question. */
  private turn: Promise<boolean> | undefined = undefined
  private turns = 0
  private waited = false

  constructor (private readonly cache: LookupParts, private readonly flight: Flight, private readonly index: number) {
    const { call } = flight
    this.slot = call.policy.slots[index] as Slot
    this.lease = this.slot.tier.leased && canLoad(call) && this.slot.ttl > 0 && call.ttl !== 0
  }

  ask (): Promise<Answer> | Answer {
    if (this.turn !== undefined) return this.askAfter(this.turn)
    const { id, key, many, policy } = this.flight.call
    this.askedAt = now()
    // Answers that came in two turns would make two calls of a batch loader.
    const whole = many || policy.getMany !== undefined
    return this.slot.tier.read({ id, key, lease: this.lease, replacing: this.replacing }, whole)
  }

  /** Returns an outcome if the answer ends the walk. */
  hear (answer: Answer): Outcome | undefined {
    const { cache, flight, slot } = this
    const { tier } = slot
    this.open = false
    if (answer?.lease !== undefined) flight.holdLease(this.index, answer.lease)
    if (answer?.entry === undefined) {
      if (answer?.wait !== undefined) this.queue(answer.wait)
      return undefined
    }
    const item = cache.items.adopt(answer, tier, flight.call, this.askedAt)
    const found = tier.layer.bare === true ? { item, tier } : judge(flight, slot, item, cache.backoff)
    if (found !== undefined) return this.waited ? marked(found, 'shared') : found
    if (this.replacing !== undefined) this.turns++
    const mayAskAgain = this.replacing === undefined || this.turns <= FRUITLESS_TURNS
    this.open = this.lease && answer.version !== undefined && mayAskAgain
    this.replacing = answer.version
    return undefined
  }

  private queue (wait: PromiseLike<boolean>): void {
    const { call, startedAt } = this.flight
    // With a ttl of 0 the loader may still choose one, but another instance's load is unlikely to leave anything.
    const patience = (call.ttl ?? call.policy.ttl) === 0 ? 0 : startedAt + call.policy.timeout - now()
    this.open = this.turns < (call.turns ?? FRUITLESS_TURNS) && patience > 0
    if (this.open) this.turn = within(patience, wait, () => false)
  }

  private async askAfter (turn: Promise<boolean>): Promise<Answer> {
    this.turn = undefined
    if (await turn) this.turns++
    this.waited = true
    this.cache.lifecycle.assertOpen()
    return await this.ask()
  }
}
