import { Backoff } from './backoff.js'
import { now } from './clock.js'
import type { ValueLimits } from './copy.js'
import { channels } from './diagnostics.js'
import { fail, ignore } from './errors.js'
import { escapePart } from './escape.js'
import { Faults } from './faults.js'
import { Flights, type Call, type Outcome } from './flights.js'
import { Invalidator } from './invalidator.js'
import { toItem, type Item } from './item.js'
import { keyOf, partitionOf, withoutPartition } from './keys.js'
import { Loads, type Remarks } from './loads.js'
import { Policy, ttlOf } from './policy.js'
import type { Settings } from './settings.js'
import { Stack } from './stack.js'
import type { Logger, RemovalReason, StoreAnswer, StoreLayer } from './store.js'
import { checkTags, dependingOn, dependingOnAll, entryTags, NO_TAGS } from './tags.js'
import { Tier } from './tier.js'
import type { CacheStats } from './types.js'
import { handOut, seal, snapshot, type Snapshot } from './values.js'

/** How values enter and leave the cache. */
export interface ValueRules {
  snapshot (value: unknown, limits: ValueLimits): Snapshot
  handOut (snapshot: Snapshot, clone: boolean): unknown
}

export interface EngineOptions {
  readonly name: string
  readonly namespace: string
  readonly logger: Logger
  readonly partitioned?: boolean
  readonly values?: ValueRules
  /** An engine to count into, for the short-lived ones of `scope: 'request'`. */
  readonly sibling?: Engine
}

/** One cache's data, whichever context reads it: its tiers, its flights and its counters. */
export class Engine {
  readonly name: string
  readonly namespace: string
  readonly scope: string
  /** The cache as messages name it. */
  readonly label: string
  readonly partitioned: boolean
  readonly values: ValueRules
  readonly faults: Faults
  readonly counters: Pick<CacheStats, 'hits' | 'staleHits' | 'misses' | 'sharedLoads' | 'loads' | 'loadTime' | 'errors'>
  readonly stack = new Stack()
  readonly flights = new Flights()
  readonly backoff = new Backoff()
  readonly loads = new Loads(this)
  readonly invalidator = new Invalidator(this)
  /** Set while a store is coming up. */
  starting: Promise<void> | undefined
  closed = false
  private definition: Policy | undefined
  /** The cache that this one divides into partitions, and whose invalidations it follows. */
  private parent: Engine | undefined
  // Entries pass between contexts, so every context's callbacks apply to all of them.
  private readonly taggers = new Set<NonNullable<Settings['tags']>>()
  private readonly removalListeners = new Set<NonNullable<Settings['onRemove']>>()

  constructor ({ name, namespace, logger, partitioned = false, values = { snapshot, handOut }, sibling }: EngineOptions) {
    this.name = name
    this.namespace = namespace
    this.scope = `${escapePart(namespace)}:${escapePart(name)}`
    this.label = `cache ${JSON.stringify(name)}`
    this.partitioned = partitioned
    this.values = values
    this.faults = sibling?.faults ?? new Faults(name, namespace, logger)
    this.counters = sibling?.counters ?? { hits: 0, staleHits: 0, misses: 0, sharedLoads: 0, loads: 0, loadTime: 0, errors: 0 }
  }

  /**
   * Compiles a context's settings and opens its layers. The first policy is the cache's definition. A later one inherits
   * its `ttl`, overrides it, or is independent because its keys are its own.
   */
  addPolicy (settings: Settings, role: 'inherits' | 'overrides' | 'independent' = 'inherits'): Policy {
    const ttl = ttlOf(settings)
    const slots = (settings.layers ?? []).map((choice) => {
      const cap = choice.ttl ?? Infinity
      const tier = this.stack.tiers.find(({ layer }) => layer === choice.layer) ?? this.open(choice.layer, settings, Math.min(ttl || Infinity, cap))
      return { tier, ttl: cap }
    })
    this.stack.add(slots.map(({ tier }) => tier))
    this.shareFeeds()
    if (settings.tags !== undefined) this.taggers.add(settings.tags)
    if (settings.onRemove !== undefined) this.removalListeners.add(settings.onRemove)
    const policy = new Policy(settings, slots, role === 'independent' ? undefined : this.definition, role === 'overrides')
    this.definition ??= policy
    if (this.taggers.size > 0) this.requireTags(this.stack.tiers, 'the "tags" option')
    if (this.partitioned) this.requirePartitions(policy)
    if (this.parent !== undefined) this.requireTags(this.stack.tiers, 'a partition that is added to an inherited cache')
    for (const { tier, ttl: cap } of slots) {
      if (tier.keepsBareValues && ttl > 0 && Math.min(ttl, cap) < tier.longestTtl) {
        throw this.unsupported(tier, `does not know the age of its values, so it cannot serve a ttl of ${Math.min(ttl, cap)} ms beside one of ${tier.longestTtl} ms`)
      }
    }
    return policy
  }

  /** Makes this cache hear the invalidations of `source`. Its entries say by their tags what they were built from. */
  dependOn (source: Engine): void {
    if (source.invalidator.dependents.includes(this)) return
    source.invalidator.dependents.push(this)
    source.shareFeeds()
  }

  /** Makes each entry depend on the entry for the same key in `parent`. */
  follow (parent: Engine): void {
    this.parent = parent
    this.dependOn(parent)
  }

  requireTags (tiers: readonly Tier[], use: string): void {
    const unable = tiers.find((tier) => !tier.supports('tags'))
    if (unable !== undefined) throw this.unsupported(unable, `knows nothing of tags, which ${use} needs`)
  }

  requirePartitions (policy: Policy): void {
    const unable = policy.slots.find(({ tier }) => tier.keepsBareValues)
    if (unable !== undefined) throw this.unsupported(unable.tier, 'knows nothing of partitions, so they would see each other\'s values')
  }

  /** Turns what a loader returned or a caller set into an item. Its `ttl` is 0 if it is not to be stored. */
  create (call: Call, given: unknown, remarks: Remarks | undefined, asOf = now()): Item {
    const { policy } = call
    const kept = this.values.snapshot(given, policy)
    const chosen = remarks?.ttl ?? call.ttl
    let ttl = policy.ttlFor(kept.value, chosen)
    if (kept.size === Infinity) {
      this.faults.report(`a value is larger than maxValueBytes (${policy.maxValueBytes}) and was not cached`)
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
      const kept = tier.layer.decodes === true ? seal(entry.value) : this.values.snapshot(entry.value, call.policy)
      return toItem(kept, entry, entry.storedAt, tier.feeds.length === 0 ? askedAt : entry.storedAt)
    } catch (error) {
      tier.failed(error)
      return undefined
    }
  }

  countHit (id: string, tier: Tier): void {
    this.counters.hits++
    if (channels.read.hasSubscribers) this.publishRead(id, 'hit', tier)
  }

  countRead (id: string, { tier, stale, shared }: Outcome): void {
    const result = stale !== undefined ? 'stale' : shared === true ? 'shared' : tier === undefined ? 'miss' : 'hit'
    this.counters[result === 'hit' ? 'hits' : result === 'stale' ? 'staleHits' : 'misses']++
    if (result === 'shared') this.counters.sharedLoads++
    if (channels.read.hasSubscribers) this.publishRead(id, result, tier)
  }

  stats (): CacheStats {
    const layers = this.stack.tiers.map((tier) => tier.stats())
    const total = (field: 'evictions' | 'entries' | 'bytes'): number => layers.reduce((sum, layer) => sum + layer[field], 0)
    return { name: this.name, namespace: this.namespace, ...this.counters, evictions: total('evictions'), entries: total('entries'), bytes: total('bytes'), layers }
  }

  assertOpen (): void {
    if (this.closed) throw fail('ASC_ERR_CLOSED', `${this.label} is closed`)
  }

  async close (): Promise<void> {
    if (this.closed) return
    this.closed = true
    this.flights.overtake({ kind: 'all' }, Infinity)
    this.loads.abortAll(fail('ASC_ERR_CLOSED', `${this.label} was closed during the load`))
    await Promise.all(this.stack.tiers.map((tier) => tier.close()))
  }

  private open (layer: StoreLayer, settings: Settings, longestTtl: number): Tier {
    const { invalidator, faults } = this
    let name = layer.name
    for (let number = 2; this.stack.tiers.some((tier) => tier.name === name); number++) name = `${layer.name}-${number}`
    const store = layer.open({
      scope: this.scope,
      get signature () { return invalidator.signature },
      logger: faults.logger,
      now,
      changed: (change, signature) => { invalidator.heard(tier, change, signature).catch(ignore) },
      missed: () => invalidator.missed(tier),
      report: (error) => tier.failed(error),
      removed: (id, reason) => this.removed(tier, id, reason)
    })
    const timeout = this.definition?.timeout ?? settings.timeout ?? 30_000
    const tier: Tier = new Tier(name, layer, store, { faults, timeout, replayed: (change) => { invalidator.replayed(tier, change).catch(ignore) } })
    tier.longestTtl = longestTtl
    this.stack.add([tier])
    if (store.ready !== undefined) {
      const starting: Promise<void> = Promise.all([this.starting, tier.ready()]).then(() => {
        if (this.starting === starting) this.starting = undefined
      })
      this.starting = starting
    }
    return tier
  }

  private shareFeeds (): void {
    for (const dependent of this.invalidator.dependents) {
      dependent.stack.borrow(this.stack.feeds)
      dependent.shareFeeds()
    }
  }

  private tagsOf (call: Call, kept: Snapshot, remarks: Remarks | undefined): readonly string[] {
    const { policy, partition } = call
    let named = remarks === undefined || remarks.tags.length === 0 ? call.tags : [...call.tags, ...remarks.tags]
    if (kept.value !== undefined) {
      for (const tagger of this.taggers) named = [...named, ...checkTags(tagger(call.key, kept.value), policy.maxKeyLength)]
    }
    if (named.length > 0) this.requireTags(policy.slots.map(({ tier }) => tier), 'an entry with tags')
    let tags = entryTags(named, partition).concat(remarks?.storeTags ?? [])
    if (this.parent !== undefined) {
      // Nothing tells which of the parent's partitions one of ours lies in.
      const { scope, partitioned } = this.parent
      tags = tags.concat(partitioned ? dependingOnAll(scope) : dependingOn(scope, withoutPartition(call.id), tags))
    }
    return tags.length === 0 ? NO_TAGS : Object.freeze([...new Set(tags)])
  }

  private removed (tier: Tier, id: string, reason: RemovalReason): void {
    if (reason === 'evicted') tier.evictions++
    if (channels.remove.hasSubscribers) channels.remove.publish({ cache: this.name, namespace: this.namespace, layer: tier.name, key: keyOf(id), partition: partitionOf(id), reason })
    for (const listener of this.removalListeners) {
      // Later, because the store is in the middle of a change and the listener may call the cache.
      Promise.resolve().then(() => listener(keyOf(id), reason)).catch((error: unknown) => this.faults.report('onRemove failed', error))
    }
  }

  private publishRead (id: string, result: string, tier: Tier | undefined): void {
    channels.read.publish({ cache: this.name, namespace: this.namespace, key: keyOf(id), partition: partitionOf(id), result, layer: tier?.name })
  }

  private unsupported (tier: Tier, problem: string): Error {
    return fail('ASC_ERR_LAYER_UNSUPPORTED', `${this.label}: layer "${tier.name}" ${problem}. Leave it out of "layers" there, or make it a store`)
  }
}
