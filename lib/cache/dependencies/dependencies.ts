// What one load has read from caches. Its result takes on the keys and tags of those values, so that it falls with
// them.
//
// Tags are flat: an entry carries those of all that lies beneath it, at any depth. A clear therefore goes one level,
// and caches that read each other cannot start a loop of clears.
//
// This only works for a value that was still valid when the load began, since an invalidation before then has passed
// the load by. So a load whose result goes to a shared layer reads from the shared layers, not from memory, which may
// trail them. And the shared layer must know of the dependency before the read.
import { partitionOf } from '../../data/keys.js'
import { NO_TAGS, partitionTag } from '../../data/tags.js'
import { WorkStorage } from '../../util/work-storage.js'
import { callFor, type Call } from '../call.js'
import { NOTHING, type Outcome } from '../read/outcome.js'
import { DependencyTags } from './dependency-tags.js'
import type { Source, Sources } from './sources.js'

/** A value that turns out to rest on a cache that was not recorded yet is read again, this often at most. */
const MOST_REREADS = 3

const loads = new WorkStorage<Dependencies>()

/** What the dependencies need to know of their load. */
export interface LoadTraits {
  readonly partition: string | undefined
  /** Whether the result may be stored outside this process. */
  readonly shared: boolean
  /** Whether reads are found by their async context. */
  readonly tracks: boolean
  /** How many entries the load makes. */
  readonly entries: number
}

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

  constructor (private readonly sources: Sources, private readonly load: LoadTraits) {
    this.partition = load.partition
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
    this.open = false
  }

  needsDirectReads (source: Source): boolean {
    return this.load.shared && source.stack.feeds.length > 0
  }

  /** Reads with `fetch`, and depends on the outcome. `vouched`: the app says that its partition does not matter. */
  async read (source: Source, call: Call, fetch: (call: Call) => Promise<Outcome>, vouched = false): Promise<Outcome> {
    const safeCall = this.needsDirectReads(source) ? callFor(call, call, true) : call
    this.sources.link(source, undefined)
    let recording = this.record([source.scope])
    let outcome: Outcome | undefined
    try {
      for (let rereads = 0; outcome === undefined || recording !== undefined; rereads++) {
        if (rereads > MOST_REREADS) this.unrecorded = true
        if (recording !== undefined) await recording
        if (outcome !== undefined && this.unrecorded) break
        outcome = await fetch(safeCall)
        recording = this.record(this.sources.link(source, outcome.item))
      }
    } catch (error) {
      this.useFailed(source, call.id)
      throw error
    }
    this.use(source, call.id, outcome, vouched)
    return outcome
  }

  /** Depends on an outcome that the caller knows to have been valid since the load began. */
  use (source: Source, id: string, { item, stale, overtaken, unsound, personal }: Outcome, vouched = false): void {
    this.sources.link(source, item)
    if (stale !== undefined || overtaken === true || unsound === true) this.unsound = true
    if (personal === true) this.personal = true
    this.asOf = Math.min(this.asOf, item?.asOf ?? Infinity)
    const partitions = this.tagCollection.add(source.scope, id, item?.tags ?? tagsOfAbsent(id))
    if (!vouched && partitions.some((partition) => partition !== this.partition)) this.crossesPartitions = true
  }

  useFailed (source: Source, id: string): void {
    this.failed = true
    this.use(source, id, NOTHING)
  }

  /** The request's own data was used: that of its partition, or with `undefined` that of a request-scoped cache. */
  useRequestData (partition: string | undefined): void {
    const isOwn = this.partition !== undefined && (partition === undefined || partition === this.partition)
    if (!isOwn) this.personal = true
  }

  /** The load has set or cleared these keys. */
  changed (source: Source, ids: readonly string[]): void {
    this.tagCollection.noteChanged(source.scope, ids)
  }

  private get tagCollection (): DependencyTags {
    return (this.collected ??= new DependencyTags(this.load.entries))
  }

  /** Returns a promise if a shared layer has yet to record that the load's cache depends on these. */
  private record (scopes: readonly string[]): Promise<unknown> | undefined {
    if (!this.load.shared || this.unrecorded) return undefined
    return this.sources.record(scopes)?.catch(() => { this.unrecorded = true })
  }
}

function tagsOfAbsent (id: string): readonly string[] {
  const partition = partitionOf(id)
  return partition === undefined ? NO_TAGS : [partitionTag(partition)]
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
