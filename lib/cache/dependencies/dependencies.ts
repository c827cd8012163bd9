// What one load has read from caches. Its result takes on the keys and tags of those values, so that it falls with
// them.
//
// Tags are flat: an entry carries those of all that lies beneath it, at any depth. A clear therefore goes one level,
// and caches that read each other cannot start a loop of clears.
//
// This only works for a value that was still valid when the load began, since an invalidation before then has passed
// the load by. So a load whose result goes to a shared layer reads from the shared layers, not from memory, which may
// trail them, unless its lease has shown that memory does not. And the shared layer must know of the dependency before
// the read.
import type { Item } from '../../data/item.js'
import { partitionOf } from '../../data/keys.js'
import { ABSENT, builtFromVersion, dependingOnAll, NO_TAGS, partitionTag, sourcesOf } from '../../data/tags.js'
import { now } from '../../util/clock.js'
import { WorkStorage } from '../../util/work-storage.js'
import { callFor, type Call } from '../call.js'
import type { Outcome } from '../read/outcome.js'
import { freshInMemory } from '../read/staleness.js'
import type { Tier } from '../tiers/tier.js'
import { DependencyTags } from './dependency-tags.js'
import type { Source, Sources } from './sources.js'

/** A value that turns out to rest on a cache that was not recorded yet is read again, this often at most. */
const MOST_REREADS = 3

const loads = new WorkStorage<Dependencies>()

/** What the dependencies need to know of their load. */
export interface LoadTraits {
  readonly partition: string | undefined
  /** Whether the result, or one that is built from it, may be stored outside this process. */
  readonly shared: boolean
  /** Whether reads are found by their async context. */
  readonly tracks: boolean
}

/** The load's flights, one for each entry that it makes, as far as their leases matter here. */
type Flights = ReadonlyArray<{ isCoveredFor (source: Tier): boolean }>

export class Dependencies {
  /** A timer that outlives its load keeps the context, and its reads are nobody's. */
  open = true
  /** The last moment at which all that was read is known to have been valid. */
  asOf = Infinity
  /** Whether a value was stale or already invalidated. */
  unsound = false
  /** Whether a read has failed. */
  failed = false
  /** Whether a shared layer could not be told of a dependency. */
  unrecorded = false
  /** Whether data of one request was used, which other readers of the result may not see. */
  personal = false
  /** Whether a value came from a partition other than the result's. */
  crossesPartitions = false
  private partition: string | undefined
  private collected: DependencyTags | undefined = undefined
  private entered = false
  private flights: Flights | undefined
  private readonly entries: number

  constructor (private readonly sources: Sources, private readonly load: LoadTraits, flights: Flights) {
    this.partition = load.partition
    this.flights = flights
    this.entries = flights.length
  }

  /** The tags that the result gets. */
  get tags (): readonly string[] {
    return this.collected?.all ?? NO_TAGS
  }

  /** The users' tags of the values that were read. */
  get userTags (): readonly string[] {
    return this.collected?.userTags ?? NO_TAGS
  }

  /** Whether the load has itself invalidated a key that it read, and so can never be stored. */
  get undoesItself (): boolean {
    return this.collected?.hasChangedKey === true
  }

  /** For a result whose partition is part of its key, as a response's is. */
  assignTo (partition: string | undefined): void {
    this.partition = partition
  }

  /** Runs `action` so that its reads count, and those of all that it starts. */
  run<T> (action: () => T): T {
    if (!this.load.tracks || !this.open) return untracked(action)
    if (!this.entered) loads.begin()
    this.entered = true
    return loads.run(this, action)
  }

  close (): void {
    if (this.open && this.entered) loads.end()
    if (this.personal) this.sources.noteRequestData()
    this.open = false
    // They lead to the result, which a timer that keeps the context must not keep.
    this.flights = undefined
  }

  needsDirectReads (source: Source): boolean {
    return this.load.shared && source.stack.feeds.length > 0
  }

  /** Reads with `fetch`, and depends on the outcome. `vouched`: the app says that its partition does not matter. */
  async read (source: Source, call: Call, fetch: (call: Call) => Promise<Outcome>, vouched = false): Promise<Outcome> {
    this.sources.link(source)
    let recording = this.record([source.scope])
    let outcome: Outcome | undefined
    try {
      for (let rereads = 0; outcome === undefined || recording !== undefined; rereads++) {
        if (rereads > MOST_REREADS) this.unrecorded = true
        if (recording !== undefined) await recording
        if (outcome !== undefined && this.unrecorded) break
        const mayUseMemory = !this.load.shared || this.isCurrentInMemory(source, call) ||
          (isOnlyInMemory(source, call) && await catchUp(source))
        outcome = await fetch(mayUseMemory ? call : callFor(call, call, true))
        recording = this.record(this.sources.inherit(source, outcome.item?.tags ?? NO_TAGS))
      }
    } catch (error) {
      this.useFailure(source, call.id)
      throw error
    }
    this.use(source, call.id, outcome, vouched)
    return outcome
  }

  /** Depends on an outcome that the caller knows to have been valid since the load began. */
  use (source: Source, id: string, { item, stale, overtaken, unsound, personal }: Outcome, vouched = false): void {
    if (stale !== undefined || overtaken === true || unsound === true) this.unsound = true
    if (personal === true) this.personal = true
    this.asOf = Math.min(this.asOf, item?.asOf ?? Infinity)
    const tags = item?.value === undefined ? [...item?.tags ?? [], ...tagsOfAbsent(id)] : item.tags
    this.add(source, id, tags, vouched)
  }

  /** A result that is the key's previous value again, or may have been made from that alone, keeps its dependencies. */
  carryOver (previous: Item, result: unknown): void {
    const mayRestOnIt = result === previous.value || this.collected === undefined
    if (mayRestOnIt && sourcesOf(previous.tags).length > 0) this.tagCollection.inherit(previous.tags)
  }

  /** One request's data was used: that of its partition, or with `undefined` that of a request-scoped cache. */
  useRequestData (partition: string | undefined): void {
    if (partition === undefined || partition !== this.partition) this.personal = true
  }

  /** The load has set or cleared these keys. */
  changed (source: Source, ids: readonly string[]): void {
    this.tagCollection.noteChanged(source.scope, ids)
  }

  /** A derived entry, or one in several shared tiers, is cleared in steps, and memory can be refilled between them. */
  private isCurrentInMemory ({ stack: { remotes } }: Source, call: Call): boolean {
    const item = remotes.length === 1 ? freshInMemory(call.policy, call.id) : undefined
    if (item === undefined || sourcesOf(item.tags).length > 0) return false
    return this.flights?.every((flight) => flight.isCoveredFor(remotes[0] as Tier)) === true
  }

  /** Whoever catches the error may build on it, and it may rest on anything that the source's loads read. */
  private useFailure (source: Source, id: string): void {
    const { scopes, usesRequestData } = source.sources
    this.failed = true
    this.personal ||= usesRequestData
    this.add(source, id, [...scopes.map(dependingOnAll), ...tagsOfAbsent(id)], false)
    if (this.record(scopes) !== undefined) this.unrecorded = true
  }

  private add (source: Source, id: string, tags: readonly string[], vouched: boolean): void {
    this.sources.link(source)
    this.sources.inherit(source, tags)
    const marks = [...builtFromVersion(source), ...source.following.marks]
    const partitions = this.tagCollection.add(source.scope, id, [...tags, ...marks])
    if (!vouched && partitions.some((partition) => partition !== this.partition)) this.crossesPartitions = true
  }

  private get tagCollection (): DependencyTags {
    return (this.collected ??= new DependencyTags(this.entries))
  }

  /** Returns a promise if a shared layer has yet to record that the load's cache depends on these. */
  private record (scopes: readonly string[]): Promise<unknown> | undefined {
    if (!this.load.shared || this.unrecorded) return undefined
    return this.sources.record(scopes)?.catch(() => { this.unrecorded = true })
  }
}

function tagsOfAbsent (id: string): readonly string[] {
  const partition = partitionOf(id)
  return partition === undefined ? [ABSENT] : [ABSENT, partitionTag(partition)]
}

/** Whether memory has an entry for the call that may trail other instances, and that no shared layer could confirm. */
function isOnlyInMemory ({ sources, stack }: Source, { id, policy }: Call): boolean {
  const held = stack.feeds.length === 0 ? undefined : policy.front?.tier.local?.peek(id, now())
  return held !== undefined && !policy.slots.some(({ tier }) => tier.leased && sources.mayStoreIn(tier, held.tags))
}

/** Resolves to whether the cache's memory has heard all that was cleared before the call. */
async function catchUp ({ stack }: Source): Promise<boolean> {
  const results = await Promise.all(stack.feeds.map(async (feed) => await feed.catchUp?.()))
  return results.every(Boolean)
}

/** Those of the load or cached handler that started the running code, if that is still at work. */
export function currentDependencies (): Dependencies | undefined {
  const dependencies = loads.current
  return dependencies?.open === true ? dependencies : undefined
}

/** Runs `action` so that its reads are nobody's dependencies. */
export function untracked<T> (action: () => T): T {
  return loads.outside(action)
}
