import { Backoff } from './load/backoff.js'
import { now } from '../util/clock.js'
import type { ValueLimits } from '../data/copy.js'
import { fail, ignore } from '../util/errors.js'
import { escapePart } from '../data/escape.js'
import { Faults } from './observe/faults.js'
import { Flights } from './read/flights.js'
import { Invalidator } from './write/invalidator.js'
import { Items } from './write/item-factory.js'
import { keyOf } from '../data/keys.js'
import { Loads } from './load/loads.js'
import { Meter } from './observe/meter.js'
import { Policy, ttlOf } from './settings/policy.js'
import { requireAges, requirePartitions, requireTags } from './settings/requirements.js'
import type { Settings } from './settings/settings.js'
import { Stack } from './tiers/stack.js'
import type { Logger, RemovalReason, StoreLayer } from '../data/store.js'
import { Tier } from './tiers/tier.js'
import type { CacheStats } from './types.js'
import { handOut, snapshot, type Snapshot } from '../data/values.js'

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
  readonly meter: Meter
  readonly stack = new Stack()
  readonly flights = new Flights()
  readonly items = new Items(this)
  readonly backoff = new Backoff()
  readonly loads = new Loads(this)
  readonly invalidator = new Invalidator(this)
  /** Set while a store is coming up. */
  starting: Promise<void> | undefined
  closed = false
  /** That of the context that defines the cache. Its loader must see the same dependencies whichever context reads. */
  cradle: unknown
  private closing: Promise<void> | undefined
  private definition: Policy | undefined
  /** Entries pass between contexts, so every context's listener hears of all of them. */
  private readonly removalListeners = new Set<NonNullable<Settings['onRemove']>>()

  constructor ({ name, namespace, logger, partitioned = false, values = { snapshot, handOut }, sibling }: EngineOptions) {
    this.name = name
    this.namespace = namespace
    this.scope = `${escapePart(namespace)}:${escapePart(name)}`
    this.label = `cache ${JSON.stringify(name)}`
    this.partitioned = partitioned
    this.values = values
    this.faults = sibling?.faults ?? new Faults(name, namespace, logger)
    this.meter = sibling?.meter ?? new Meter(name, namespace)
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
    if (settings.tags !== undefined) this.items.taggers.add(settings.tags)
    if (settings.onRemove !== undefined) this.removalListeners.add(settings.onRemove)
    const policy = new Policy(settings, slots, role === 'independent' ? undefined : this.definition, role === 'overrides')
    this.definition ??= policy
    if (this.items.taggers.size > 0) requireTags(this.label, this.stack.tiers, 'the "tags" option')
    if (this.partitioned) requirePartitions(this.label, policy)
    if (this.items.parent !== undefined) requireTags(this.label, this.stack.tiers, 'a partition that is added to an inherited cache')
    requireAges(this.label, policy)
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
    this.items.parent = parent
    this.dependOn(parent)
  }

  stats (): CacheStats {
    return this.meter.stats(this.stack.tiers)
  }

  assertOpen (): void {
    if (this.closed) throw fail('ASC_ERR_CLOSED', `${this.label} is closed`)
  }

  close (): Promise<void> {
    return (this.closing ??= this.shutDown())
  }

  private async shutDown (): Promise<void> {
    await this.invalidator.finish()
    this.closed = true
    this.flights.overtake({ kind: 'all' }, Infinity)
    const reason = fail('ASC_ERR_CLOSED', `${this.label} was closed during the call`)
    this.loads.abortAll(reason)
    await Promise.all(this.stack.tiers.map((tier) => tier.close(reason)))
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
    const tier: Tier = new Tier(name, layer, store, { faults, timeout, replayed: (change) => invalidator.replayed(tier, change) })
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

  private removed (tier: Tier, id: string, reason: RemovalReason): void {
    this.meter.removed(id, tier, reason)
    for (const listener of this.removalListeners) {
      // Later, because the store is in the middle of a change and the listener may call the cache.
      Promise.resolve().then(() => listener(keyOf(id), reason)).catch((error: unknown) => this.faults.report('onRemove failed', error))
    }
  }
}
