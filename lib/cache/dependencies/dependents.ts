// One cache's side of being a source: taking its invalidations to what was built from it.
//
// Redis keeps a record of the dependents, and clears them all in one step whichever process asks. This process does the
// rest: the memory of the dependents that it has, and their layers elsewhere.
import type { BulkChange } from '../../data/store.js'
import { forDependents, isDependencyChange } from '../../data/tags.js'
import type { Lifecycle } from '../lifecycle.js'
import type { Meter } from '../observe/meter.js'
import type { Stack } from '../tiers/stack.js'
import type { Tier } from '../tiers/tier.js'
import type { Clearing } from '../write/clearing.js'

/** A cache as the others see it. */
export interface Participant {
  readonly scope: string
  readonly lifecycle: Lifecycle
  readonly meter: Meter
  readonly stack: Stack
  readonly clearing: Clearing
  readonly dependents: Dependents
}

export interface Telling {
  /** The other instances do the same, and need no message. */
  readonly quiet?: boolean
  /** The dependent that the change came from. */
  readonly except?: Participant
  /** The source's tiers for which the change is queued. */
  readonly missed?: readonly Tier[]
}

export class Dependents {
  private readonly direct = new Set<Participant>()
  /** Those that are known at boot. Their entries may be from a release that recorded no dependencies in Redis. */
  private readonly declared = new Set<Participant>()
  /** Those of the declared that are this cache in partitions. */
  private readonly copies = new Set<Participant>()

  /** `sweepPlace` drops a change's subject from the memory of every cache here that shares the tier's place. */
  constructor (
    private readonly cache: Omit<Participant, 'dependents'>,
    private readonly sweepPlace: (tier: Tier, change: BulkChange) => void
  ) {}

  get declaredScopes (): string[] {
    return Array.from(this.declared, ({ scope }) => scope).sort()
  }

  /** The tiers outside the process of the dependents at any depth. */
  get remotes (): Tier[] {
    return this.everyone().flatMap(({ stack }) => stack.remotes)
  }

  add (dependent: Participant): void {
    if (this.direct.has(dependent)) return
    this.direct.add(dependent)
    this.shareFeeds()
  }

  declare (dependent: Participant, isCopy: boolean): void {
    this.declared.add(dependent)
    if (isCopy) this.copies.add(dependent)
    this.add(dependent)
  }

  /** A dependent's memory is only as sure as that of its sources. */
  shareFeeds (): void {
    const feeds = this.cache.stack.feedsByOwner
    if (feeds.length === 0) return
    for (const { stack } of this.everyone()) stack.borrow(feeds)
  }

  /** The dependents will hear no more of what other instances clear. */
  close (): void {
    const { stack } = this.cache
    if (!stack.feedsByOwner.some(([owner]) => owner === stack)) return
    this.sweep({ kind: 'all' })
    for (const dependent of this.everyone()) dependent.stack.giveBack(stack)
  }

  /** Drops from the dependents' memory what was built from the subject of `change`. */
  sweep (change: BulkChange, except?: Participant): void {
    if (this.direct.size === 0) return
    const theirs = this.translate(change)
    for (const { clearing } of this.everyone(except)) clearing.sweep(theirs)
  }

  /** For a change that has gone through this cache's own tiers. Returns the tiers that could not take their part. */
  async tell (change: BulkChange, telling: Telling): Promise<Tier[]> {
    const { quiet = false, except } = telling
    const recorders = this.cache.stack.remotes.filter(({ store }) => store.clearDependents !== undefined)
    const failed: Tier[] = []
    for (const tier of recorders) {
      if (!await this.tellRecorded(tier, change, telling)) failed.push(tier)
    }
    if (this.direct.size === 0) return failed
    const theirs = forDependents(this.cache.scope, change)
    const isElsewhere = (tier: Tier): boolean => !recorders.some((recorder) => recorder.sharesPlaceWith(tier))
    const missed = await Promise.all(this.everyone(except).map((dependent) => {
      const { meter, stack: { remotes } } = dependent
      if (remotes.every(isElsewhere)) meter.invalidated(theirs, 'local')
      return push(dependent, theirs, remotes.filter(isElsewhere), quiet)
    }))
    return [...failed, ...missed.flat(), ...await this.tellThroughCopies(theirs, telling)]
  }

  /** Does for a change from another instance what that one could not, since it does not have the dependents. */
  async relay (source: Tier, change: BulkChange, signature: string): Promise<void> {
    if (this.direct.size === 0) return
    const theirs = this.translate(change)
    const listed = signature.split(' ')
    const isOwn = !isDependencyChange(change)
    await Promise.all(this.everyone().map(async (dependent) => {
      const { scope, stack: { remotes } } = dependent
      const listens = remotes.some((tier) => tier.sharesPlaceWith(source))
      const mayBeUnrecorded = isOwn && this.declared.has(dependent)
      if (!listed.includes(scope) && (!listens || mayBeUnrecorded)) await push(dependent, theirs, remotes, listens)
    }))
    if (isOwn) await this.tellThroughCopies(theirs, { quiet: true })
  }

  private async tellRecorded (tier: Tier, change: BulkChange, { quiet = false, except, missed }: Telling) {
    const known = [...this.declared].filter(({ stack }) => stack.remotes.some((other) => other.sharesPlaceWith(tier)))
    const scopes = known.map(({ scope }) => scope)
    const told = missed?.includes(tier) !== true && await tier.clearDependents(change, scopes, quiet, except?.scope)
    if (!told) this.sweepPlace(tier, forDependents(this.cache.scope, change))
    return told
  }

  /** A response that format 1 built from a copy names this cache only within the copy's tags. */
  private async tellThroughCopies (theirs: BulkChange, { quiet, except }: Telling): Promise<Tier[]> {
    const copies = [...this.copies].filter((copy) => copy !== except && !copy.lifecycle.closed)
    const missed = await Promise.all(copies.map(({ dependents }) => dependents.tell(theirs, { quiet })))
    return missed.flat()
  }

  /** What reaches this cache from its own sources is for its dependents as it is, since they carry the same tags. */
  private translate (change: BulkChange): BulkChange {
    return isDependencyChange(change) ? change : forDependents(this.cache.scope, change)
  }

  /** The dependents at any depth, each once. */
  private everyone (except?: Participant): Participant[] {
    const found = new Set<Participant>()
    const visit = ({ direct }: Dependents): void => {
      for (const dependent of direct) {
        if (dependent.lifecycle.closed) this.bridge(direct, dependent)
        else if (dependent !== except) found.add(dependent)
      }
    }
    visit(this)
    for (const { dependents } of found) visit(dependents)
    return [...found]
  }

  /** Puts what was built from a closed cache in its place. */
  private bridge (direct: Set<Participant>, closed: Participant): void {
    direct.delete(closed)
    const beyond = new Set([closed])
    for (const each of beyond) {
      if (each.lifecycle.closed) each.dependents.direct.forEach((next) => beyond.add(next))
      else direct.add(each)
    }
  }
}

/** Takes effect in the dependent's memory before it returns. Resolves to the tiers that missed the change. */
async function push (dependent: Participant, change: BulkChange, tiers: readonly Tier[], quiet: boolean) {
  const { clearing, dependents, lifecycle } = dependent
  clearing.sweep(change)
  if (tiers.length === 0) return []
  if (lifecycle.starting !== undefined) await lifecycle.starting
  const missed = await clearing.spread(change, tiers, quiet)
  dependents.sweep(change)
  return missed
}
