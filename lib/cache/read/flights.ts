// A flight is the one walk that concurrent reads of a key share, or a `set` on its way through the layers.
//
// The race: a flight reads the old row, the row changes, the key is cleared, and the flight then stores what it read. So
// an invalidation marks the flights that it overtakes. They still answer the reads that came before it, but no later read
// joins them and they fill only tiers that hold a lease of their own to judge by.
//
// A flight's tags are not known until it ends. Cleared tags therefore go into a chain that each flight walks, from the
// link that was newest at its start. Links that no flight holds are garbage, and a clear costs the same however many fly.
import { now } from '../../util/clock.js'
import { Deferred } from '../../util/deferred.js'
import type { Item } from '../../data/item.js'
import type { Meter } from '../observe/meter.js'
import { NOTHING, type Outcome } from './outcome.js'
import type { Policy } from '../settings/policy.js'
import type { Runner } from '../load/reentry.js'
import { WorkMap } from '../../util/work-map.js'
import type { Change, Ref } from '../../data/store.js'
import { mayApplyIn } from '../../data/tags.js'
import type { Tier } from '../tiers/tier.js'
import type { Loader } from '../types.js'

/** One call of `get` or `set`. */
export interface Call extends Ref {
  readonly policy: Policy
  readonly partition: string | undefined
  readonly cradle: unknown
  /** An inline loader. `null` asks the layers alone. */
  readonly loader: Loader<unknown> | null | undefined
  readonly ttl: number | undefined
  readonly tags: readonly string[]
  /** Whether the call is part of a `getMany`. */
  readonly many: boolean
  /** Asks for a value that the shared layers hold now, not one that memory holds and a message may be about to clear. */
  readonly direct: boolean
}

/** A flight that hangs holds on to the chain. Past this many tags it is cut, and whatever is in flight counts as cleared. */
const LONGEST_CHAIN = 20_000

export class Link {
  next: Link | undefined

  /** `tags` is `undefined` where everything was cleared. */
  constructor (readonly tags: ReadonlySet<string> | undefined) {}
}

export class Flight {
  readonly startedAt = now()
  /** What the callers get. With a stale value it comes before the flight has ended. */
  readonly answer = new Deferred<Outcome>()
  /** The walk's own result, or `undefined` if it failed. */
  done!: Promise<Outcome | undefined>
  /** Counts the answer for the call that started the flight, unless that call does so itself. */
  meter: Meter | undefined
  answered = false
  /** Whether `softTimeout` has passed. */
  slow = false
  /** Whether the key was invalidated since the start. */
  cancelled = false
  /** Whether this flight took the place of one that a cleared tag put in doubt. */
  successor = false
  /** The youngest entry seen that is not good enough to end the walk. */
  previous: { item: Item, tier: Tier } | undefined
  /** By the index of the slot that granted them. */
  leases: unknown[] | undefined
  /** Identifies the loader's call while it runs. */
  load: Runner | undefined
  joins = 0

  constructor (readonly call: Call, readonly serial: number, readonly since: Link, readonly writing: boolean) {}

  settle (outcome: Outcome): void {
    if (this.answered) return
    this.answered = true
    this.answer.resolve(outcome)
    this.meter?.read(this.call.id, outcome)
  }

  fail (error: unknown): void {
    if (this.answered) return
    this.answer.reject(error)
    this.meter?.read(this.call.id, NOTHING)
  }

  /** Whether a `clearTags` or `clearAll` between the start and `until` covers an entry with these tags. */
  cleared (tags: readonly string[], until?: Link): boolean {
    return this.someLink((cleared) => tags.some((tag) => cleared.has(tag)), until)
  }

  /** Whether one of them could cover the entry, whose tags are not known yet. */
  inDoubt (until: Link): boolean {
    return this.someLink((cleared) => [...cleared].some((tag) => mayApplyIn(tag, this.call.partition)), until)
  }

  overtaken (tags: readonly string[]): boolean {
    return this.cancelled || this.cleared(tags)
  }

  private someLink (covers: (cleared: ReadonlySet<string>) => boolean, until: Link | undefined): boolean {
    for (let link = this.since; link !== until && link.next !== undefined; link = link.next) {
      if (link.next.tags === undefined || covers(link.next.tags)) return true
    }
    return false
  }
}

export class Flights {
  /** Counts the flights started, which orders them against other events. */
  serial = 0
  newest = new Link(undefined)
  private chained = 0
  private readonly current = new WorkMap<string, Flight>()

  get (id: string): Flight | undefined {
    return this.current.get(id)
  }

  start (call: Call, writing = false): Flight {
    this.cancel(call.id)
    const flight = new Flight(call, ++this.serial, this.newest, writing)
    this.current.set(call.id, flight)
    return flight
  }

  end (flight: Flight): void {
    if (this.current.get(flight.call.id) === flight) this.current.delete(flight.call.id)
  }

  /** Marks the flights that `change` overtakes. A `set` that began after `serial` is newer than the change, and goes on. */
  overtake (change: Change, serial: number): void {
    if (change.kind === 'key') {
      const flight = this.current.get(change.id)
      if (flight?.writing !== true || flight.serial <= serial) this.cancel(change.id)
      return
    }
    if (change.kind === 'tags' && (this.chained += change.tags.length) <= LONGEST_CHAIN) {
      this.newest = this.newest.next = new Link(new Set(change.tags))
      return
    }
    this.newest.next = new Link(undefined)
    this.newest = new Link(undefined)
    this.chained = 0
    this.current.clear()
  }

  private cancel (id: string): void {
    const flight = this.current.get(id)
    if (flight === undefined) return
    flight.cancelled = true
    this.current.delete(id)
  }
}
