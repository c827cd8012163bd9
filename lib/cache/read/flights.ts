// A flight is the one walk that concurrent reads of a key share, or a `set` on its way through the layers.
//
// The race: a flight reads the old row, the row changes, the key is cleared, and the flight then stores what it read.
// So an invalidation marks the flights that it overtakes. They still answer the reads that came before it, but no later
// read joins them and they fill only tiers that hold a lease of their own to judge by.
//
// A flight's tags are not known until it ends. Cleared tags therefore go into a chain that each flight walks, from the
// link that was newest at its start. Links that no flight holds are garbage, and a clear costs the same however many
// fly.
import type { Item } from '../../data/item.js'
import type { BulkChange } from '../../data/store.js'
import { mayApplyIn } from '../../data/tags.js'
import { now } from '../../util/clock.js'
import { Deferred } from '../../util/deferred.js'
import { WorkMap } from '../../util/work-map.js'
import type { Call } from '../call.js'
import type { Runner } from '../load/reentry.js'
import type { Meter } from '../observe/meter.js'
import type { Tier } from '../tiers/tier.js'
import { idsOf } from '../write/invalidation.js'
import { NOTHING, type Outcome } from './outcome.js'

/** A flight that hangs holds on to the chain. Past this many tags it is cut, and all in flight counts as cleared. */
const LONGEST_CHAIN = 20_000

export class Link {
  next: Link | undefined

  /** `tags` is `undefined` where everything was cleared. */
  constructor (readonly tags: ReadonlySet<string> | undefined) {}
}

/** Where a private flight starts. It stores nothing, so no clear concerns it. */
const UNSHARED = new Link(undefined)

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
  /** Whether the loader used one request's data, so that its result or error is for no other read. */
  personal = false
  joins = 0

  constructor (readonly call: Call, readonly serial: number, readonly since: Link, readonly writing: boolean) {}

  /** Whether what it loads may be written outside the process, by itself or as part of its caller's result. */
  get mayFillSharedTier (): boolean {
    if (this.call.direct) return true
    if (this.since === UNSHARED) return false
    return this.call.policy.slots.some(({ tier }, index) => {
      return tier.leased ? this.leases?.[index] !== undefined : tier.local === undefined && tier.store.set !== undefined
    })
  }

  /** Whether it has a lease for each tier outside the process, and each lease covers `source`: see `Store.covers`. */
  isCoveredFor (source: Tier): boolean {
    return this.leases !== undefined && this.call.policy.slots.every(({ tier }, index) => {
      const lease = this.leases?.[index]
      return tier.local !== undefined || (lease !== undefined && tier.store.covers?.(lease, source.store) === true)
    })
  }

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

  endLoad (personal: boolean): void {
    this.load = undefined
    this.personal = personal
  }

  holdLease (slot: number, lease: unknown): void {
    this.leases ??= []
    this.leases[slot] = lease
  }

  /** Returns the slot's lease, which is then the caller's to use or release. */
  takeLease (slot: number): unknown {
    const lease = this.leases?.[slot]
    if (lease !== undefined) this.holdLease(slot, undefined)
    return lease
  }

  releaseLeases (): void {
    this.leases?.forEach((lease, index) => this.call.policy.slots[index]?.tier.release(lease))
    this.leases = undefined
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

  /** A flight that no other read joins, and that stores nothing. */
  startPrivate (call: Call): Flight {
    return new Flight(call, this.serial, UNSHARED, false)
  }

  end (flight: Flight): void {
    flight.releaseLeases()
    if (this.current.get(flight.call.id) === flight) this.current.delete(flight.call.id)
  }

  /** Marks the flights that `change` overtakes. A `set` that began after `serial` is newer, and goes on. */
  overtake (change: BulkChange, serial: number): void {
    if (change.kind === 'key' || change.kind === 'keys') {
      for (const id of idsOf(change)) {
        const flight = this.current.get(id)
        if (flight?.writing !== true || flight.serial <= serial) this.cancel(id)
      }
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
