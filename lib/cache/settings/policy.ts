import { AsyncLocalStorage } from 'node:async_hooks'
import type { ValueLimits } from '../../data/copy.js'
import type { Item } from '../../data/item.js'
import type { KeyLimits } from '../../data/keys.js'
import { keysAtOnce } from './keys-at-once.js'
import type { Settings } from './settings.js'
import type { Entry } from '../../data/store.js'
import type { Tier } from '../tiers/tier.js'

export const DEFAULT_TIMEOUT = 30_000

/** A tier's place in one context's stack. */
export interface Slot {
  readonly tier: Tier
  /** The cap on an entry's time in this tier. */
  readonly ttl: number
}

export function ttlOf ({ ttl, layers = [] }: Settings): number {
  const stated = layers.flatMap((layer) => layer.ttl ?? [])
  return ttl ?? (stated.length === 0 ? 60_000 : Math.max(...stated))
}

/**
 * One context's settings for one cache, merged once.
 *
 * Contexts share entries, so freshness is the reader's judgement: an entry carries its age, and each policy compares
 * that with its own `ttl`. An entry is stored for at least as long as the cache's definition wants, whoever loaded it.
 */
export class Policy implements KeyLimits, ValueLimits {
  readonly ttl: number
  /** The age at which even an entry with a `ttl` of its own is not fresh. Finite where a context overrides `ttl`. */
  readonly maxAge: number
  readonly staleWhileRevalidate: number
  readonly staleIfError: number
  /** The fraction of its life after which an entry is due for a refresh. */
  readonly refreshAt: number
  readonly notFoundTtl: number
  readonly timeout: number
  readonly softTimeout: number
  readonly maxBatchSize: number
  /** The most keys that one `getMany` has under way. */
  readonly keysAtOnce: number
  readonly clone: boolean
  readonly maxKeyLength: number
  readonly maxDepth: number
  readonly maxValueBytes: number
  readonly get: Settings['get']
  readonly getMany: Settings['getMany']
  readonly hasLoader: boolean
  readonly normalizeKey: Settings['normalizeKey']
  readonly keyOf: Settings['keyOf']
  readonly track: boolean
  readonly maxLoads: number
  readonly verify: number
  /** Runs a load in the async context in which the settings were compiled. Set if `detached`. */
  readonly inBootContext: (<T>(load: () => T) => T) | undefined
  /** The first slot, if it can answer without waiting. */
  readonly front: Slot | undefined
  /** Whether any slot is in memory, where an entry's size counts. */
  readonly usesMemory: boolean
  /** The longer of the two stale windows. */
  readonly grace: number
  /** The policy of the context that defines the cache. One whose keys are its own is its own definition. */
  readonly definition: Policy
  /** The front tier, if this is the definition and neither clones nor verifies. Memory notes its verdicts. */
  readonly settledTier: Tier | undefined
  private readonly jitter: number

  constructor (settings: Settings, readonly slots: readonly Slot[], definition?: Policy, overridesTtl = false) {
    this.definition = definition ?? this
    this.ttl = ttlOf(settings)
    this.maxAge = overridesTtl ? this.ttl : Infinity
    this.staleWhileRevalidate = settings.staleWhileRevalidate ?? 0
    this.staleIfError = settings.staleIfError ?? 0
    this.grace = Math.max(this.staleWhileRevalidate, this.staleIfError)
    this.refreshAt = settings.refreshAhead || 1
    this.notFoundTtl = settings.notFoundTtl ?? 0
    this.jitter = settings.jitter ?? 0
    this.timeout = settings.timeout ?? DEFAULT_TIMEOUT
    this.softTimeout = settings.softTimeout ?? Infinity
    this.maxBatchSize = settings.maxBatchSize ?? Infinity
    this.clone = settings.clone ?? false
    this.maxKeyLength = settings.maxKeyLength ?? 8192
    this.maxDepth = settings.maxDepth ?? 100
    this.maxValueBytes = settings.maxValueBytes ?? 16 * 2 ** 20
    this.get = settings.get
    this.getMany = settings.getMany
    this.hasLoader = (settings.get ?? settings.getMany) !== undefined
    this.normalizeKey = settings.normalizeKey
    this.keyOf = settings.keyOf
    this.track = settings.track ?? true
    this.maxLoads = settings.maxLoads ?? Infinity
    this.verify = settings.verify ?? 0
    this.inBootContext = settings.detached === true ? AsyncLocalStorage.snapshot() : undefined
    this.front = slots[0]?.tier.local === undefined ? undefined : slots[0]
    this.keysAtOnce = keysAtOnce(settings)
    this.usesMemory = slots.some(({ tier }) => tier.local !== undefined)
    this.settledTier = definition === undefined && !this.clone && this.verify === 0 ? this.front?.tier : undefined
  }

  /** How long after its load this context counts the entry as fresh. */
  life (entry: Entry): number {
    if (entry.value === undefined) return Math.min(entry.ttl, this.notFoundTtl, this.maxAge)
    const limit = entry.fixed ? this.maxAge : this.ttl
    return entry.ttl < limit ? entry.ttl : limit
  }

  /** Whether the entry is fresh, or past that by less than `window`. "Nothing there" is never served stale. */
  serves (entry: Entry, time: number, window = 0): boolean {
    const life = this.life(entry)
    return life > 0 && time - entry.loadedAt < life + (entry.value === undefined ? 0 : window)
  }

  /** Whether the entry is fresh and not yet due for a refresh. */
  settles (entry: Entry, time: number): boolean {
    return time - entry.loadedAt < this.life(entry) * this.refreshAt
  }

  /** Until when a `get` can be given the very value of an item that the front tier stores at `time`. */
  settledUntil (item: Item, time: number): number {
    if (this.front === undefined || item.hasBytes || item.value === undefined) return -Infinity
    return Math.min(item.loadedAt + this.life(item) * this.refreshAt, time + this.front.ttl)
  }

  /** The `ttl` of a new entry, given the one that its call or loader chose. */
  ttlFor (value: unknown, chosen: number | undefined): number {
    if (value === undefined) return chosen === 0 ? 0 : this.notFoundTtl
    if (chosen !== undefined || this.ttl === 0) return chosen ?? 0
    return Math.max(this.ttl, this.definition.ttl) * (1 - this.jitter * Math.random())
  }

  /** How long a slot should hold the entry from now. */
  keep (entry: Entry, slot: Slot, time: number): number {
    const age = time - entry.loadedAt
    // A bare layer cannot tell a stale value from a fresh one.
    if (slot.tier.layer.bare === true) {
      const life = entry.fixed ? entry.ttl : Math.min(entry.ttl, slot.tier.longestTtl)
      return Math.min(slot.ttl, life - age)
    }
    const grace = entry.value === undefined ? 0 : Math.max(this.grace, this.definition.grace)
    return Math.min(slot.ttl, entry.ttl + grace - age)
  }
}
