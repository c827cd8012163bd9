import { now } from '../../util/clock.js'
import { flatCopy } from '../../data/copy.js'
import type { Engine } from '../engine.js'
import type { Call } from '../read/flights.js'
import { toItem, type Item } from '../../data/item.js'
import { intactKey, withoutPartition } from '../../data/keys.js'
import type { Remarks } from '../load/loads.js'
import { requireTags } from '../settings/requirements.js'
import type { Settings } from '../settings/settings.js'
import type { StoreAnswer } from '../../data/store.js'
import { checkTags, dependingOn, dependingOnAll, entryTags, NO_TAGS } from '../../data/tags.js'
import type { Tier } from '../tiers/tier.js'
import { seal, type Snapshot } from '../../data/values.js'

/** Makes one cache's items: a snapshot of the value, with its lifetime and its tags. */
export class Items {
  /** Entries pass between contexts, so each gets the tags of every context. */
  readonly taggers = new Set<NonNullable<Settings['tags']>>()
  /** The cache that this one divides into partitions, and whose invalidations it follows. */
  parent: Engine | undefined

  constructor (private readonly engine: Engine) {}

  /** Turns what a loader returned or a caller set into an item. Its `ttl` is 0 if it is not to be stored. */
  create (call: Call, given: unknown, remarks: Remarks | undefined, asOf = now()): Item {
    const { policy } = call
    const kept = this.engine.values.snapshot(given, policy)
    const chosen = remarks?.ttl ?? call.ttl
    let ttl = policy.ttlFor(kept.value, chosen)
    if (kept.size === Infinity) {
      this.engine.faults.report(`a value is larger than maxValueBytes (${policy.maxValueBytes}) and was not cached`)
      ttl = 0
    }
    const time = now()
    return toItem(kept, { loadedAt: time, ttl, fixed: chosen !== undefined, tags: this.tagsOf(call, kept, remarks) }, time, asOf)
  }

  /** Turns a store's answer to a read that was sent at `askedAt` into an item. */
  adopt (answer: StoreAnswer | undefined, tier: Tier, call: Call, askedAt: number): Item | undefined {
    const entry = answer?.entry
    if (entry === undefined) return undefined
    // A bare value is as good as a loaded one: its life starts now, and it gets the same tags.
    if (tier.layer.bare === true) return this.create(call, entry.value, undefined, askedAt)
    try {
      if (!(Number.isFinite(entry.loadedAt + entry.storedAt) && entry.ttl >= 0 && Array.isArray(entry.tags))) {
        throw new Error('an entry must come back with its loadedAt, storedAt, ttl and tags')
      }
      if (entry.storedAt < tier.floor) return undefined
      const kept = tier.layer.decodes === true ? seal(entry.value, call.policy.usesMemory) : this.engine.values.snapshot(entry.value, call.policy)
      return toItem(kept, entry, entry.storedAt, tier.feeds.length === 0 ? askedAt : entry.storedAt)
    } catch (error) {
      tier.failed(error)
      return undefined
    }
  }

  private tagsOf (call: Call, kept: Snapshot, remarks: Remarks | undefined): readonly string[] {
    const { policy, partition } = call
    let named = remarks === undefined || remarks.tags.length === 0 ? call.tags : [...call.tags, ...remarks.tags]
    if (kept.value !== undefined) {
      for (const tagger of this.taggers) named = [...named, ...checkTags(tagger(intactKey(call), kept.value), policy.maxKeyLength)]
    }
    if (named.length === 0 && partition === undefined && this.parent === undefined && (remarks?.storeTags.length ?? 0) === 0) return NO_TAGS
    if (named.length > 0) requireTags(this.engine.label, policy.slots.map(({ tier }) => tier), 'an entry with tags')
    let tags = entryTags(named, partition).concat(remarks?.storeTags ?? [])
    if (this.parent !== undefined) {
      // Nothing tells which of the parent's partitions one of ours lies in.
      const { scope, partitioned } = this.parent
      tags = tags.concat(partitioned ? dependingOnAll(scope) : dependingOn(scope, withoutPartition(call.id), tags))
    }
    return Object.freeze([...new Set(tags)].map(flatCopy))
  }
}
