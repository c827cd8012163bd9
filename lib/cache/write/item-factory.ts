import { flatCopy } from '../../data/copy.js'
import { toItem, type Item } from '../../data/item.js'
import { intactKey, withoutPartition } from '../../data/keys.js'
import type { StoreAnswer, StoredEntry } from '../../data/store.js'
import { builtFromVersion, checkTags, dependingOn, dependingOnAll, entryTags, NO_TAGS } from '../../data/tags.js'
import { seal, type Snapshot, type ValueRules } from '../../data/values.js'
import { now } from '../../util/clock.js'
import type { Call } from '../call.js'
import type { Sources } from '../dependencies/sources.js'
import type { LoadHints } from '../load/load-context.js'
import type { Faults } from '../observe/faults.js'
import { requireTags } from '../settings/requirements.js'
import type { Settings } from '../settings/settings.js'
import type { Tier } from '../tiers/tier.js'

/** A cache that this one divides into partitions, and whose invalidations it follows. */
export interface Ancestor {
  readonly scope: string
  readonly partitioned: boolean
  readonly version: string | undefined
  readonly following: { readonly marks: readonly string[] }
}

/** Makes one cache's items: a snapshot of the value, with its lifetime and its tags. */
export class ItemFactory {
  /** Entries pass between contexts, so each gets the tags of every context. */
  readonly taggers = new Set<NonNullable<Settings['tags']>>()
  /** These give tags in the stores' form, also to an entry that says "nothing there". */
  readonly storeTaggers = new Set<(call: Call, value: unknown) => readonly string[]>()
  readonly ancestors: Ancestor[] = []

  constructor (
    private readonly label: string,
    private readonly values: ValueRules,
    private readonly faults: Faults,
    private readonly sources: Pick<Sources, 'admit'>
  ) {}

  /** Turns what a loader returned or a caller set into an item. Its `ttl` is 0 if it is not to be stored. */
  create (call: Call, given: unknown, hints: LoadHints | undefined, asOf = now()): Item {
    const { policy } = call
    const kept = this.values.snapshot(given, policy)
    const chosen = hints?.ttl ?? call.ttl
    let ttl = policy.ttlFor(kept.value, chosen)
    if (kept.size === Infinity) {
      this.faults.report(`a value is larger than maxValueBytes (${policy.maxValueBytes}) and was not cached`)
      ttl = 0
    }
    const time = now()
    const tags = this.tagsOf(call, kept, hints)
    return toItem(kept, { loadedAt: time, ttl, fixed: chosen !== undefined, tags }, time, asOf)
  }

  /** Turns a store's answer to a read that was sent at `askedAt` into an item. */
  adopt (answer: StoreAnswer | undefined, tier: Tier, call: Call, askedAt: number): Item | undefined {
    if (answer?.entry === undefined) return undefined
    // A bare value is as good as a loaded one: its life starts now, and it gets the same tags.
    if (tier.layer.bare === true) return this.create(call, answer.entry.value, undefined, askedAt)
    try {
      const entry = tier.accept(checkEntry(answer.entry))
      if (entry === undefined || !this.sources.admit(tier, entry.tags, askedAt)) return undefined
      const kept = tier.layer.decodes === true
        ? seal(entry.value, call.policy.usesMemory)
        : this.values.snapshot(entry.value, call.policy)
      if (!this.hasStoreTags(entry, call, kept.value)) return undefined
      return toItem(kept, entry, entry.storedAt, tier.validAsOf(entry, askedAt))
    } catch (error) {
      tier.failed(error)
      return undefined
    }
  }

  /** An instance with other settings may have stored the entry, and our invalidations would then pass it by. */
  private hasStoreTags ({ tags }: StoredEntry, call: Call, value: unknown): boolean {
    if (this.storeTaggers.size === 0) return true
    const present = new Set(tags)
    return [...this.storeTaggers].every((tagger) => tagger(call, value).every((tag) => present.has(tag)))
  }

  private tagsOf (call: Call, { value }: Snapshot, hints: LoadHints | undefined): readonly string[] {
    const { policy, partition } = call
    const named = this.namedTags(call, value, hints)
    const given = hints === undefined ? NO_TAGS : joined(hints.storeTags, hints.dependencies.tags)
    const taggedByCache = partition !== undefined || this.ancestors.length > 0 || this.storeTaggers.size > 0
    if (named.length === 0 && given.length === 0 && !taggedByCache) return NO_TAGS
    if (named.length > 0) requireTags(this.label, policy.slots.map(({ tier }) => tier), 'an entry with tags')
    const own = entryTags(named, partition)
    // Nothing tells which of an ancestor's partitions one of ours lies in.
    const inherited = this.ancestors.flatMap(({ scope, partitioned, following: { marks } }) => {
      return partitioned ? dependingOnAll(scope) : dependingOn(scope, withoutPartition(call.id), [...own, ...marks])
    })
    const versions = this.ancestors.flatMap(builtFromVersion)
    const added = [...this.storeTaggers].flatMap((tagger) => tagger(call, value))
    return Object.freeze([...new Set([...own, ...given, ...inherited, ...versions, ...added])].map(flatCopy))
  }

  private namedTags (call: Call, value: unknown, hints: LoadHints | undefined): readonly string[] {
    let named = joined(call.tags, hints?.tags ?? NO_TAGS)
    if (value === undefined) return named
    for (const tagger of this.taggers) {
      named = joined(named, checkTags(tagger(intactKey(call), value), call.policy.maxKeyLength))
    }
    return named
  }
}

function joined (first: readonly string[], second: readonly string[]): readonly string[] {
  return second.length === 0 ? first : [...first, ...second]
}

function checkEntry (entry: StoredEntry): StoredEntry {
  const isWhole = Number.isFinite(entry.loadedAt + entry.storedAt) && entry.ttl >= 0 && Array.isArray(entry.tags)
  if (!isWhole) throw new Error('an entry must come back with its loadedAt, storedAt, ttl and tags')
  return entry
}
