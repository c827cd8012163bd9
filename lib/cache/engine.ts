import { escapePart } from '../data/escape.js'
import { LostMethods } from '../data/instances.js'
import { keyOf } from '../data/keys.js'
import type { Feed, Logger, RemovalReason, StoreHost, StoreLayer } from '../data/store.js'
import { handOut, snapshot, type ValueRules } from '../data/values.js'
import { now } from '../util/clock.js'
import { fail, ignore } from '../util/errors.js'
import { Following } from './changes/following.js'
import { Dependents } from './dependencies/dependents.js'
import { enterPlace, leavePlace, sweepPlace } from './dependencies/places.js'
import { Sources } from './dependencies/sources.js'
import { Lifecycle } from './lifecycle.js'
import { Backoff } from './load/backoff.js'
import { LoadLimit } from './load/load-limit.js'
import { Loads } from './load/loads.js'
import { Faults } from './observe/faults.js'
import { Meter } from './observe/meter.js'
import { Verifier } from './observe/verifier.js'
import { Filler } from './read/fill.js'
import { Flights } from './read/flights.js'
import { Reader } from './read/reader.js'
import { Walker } from './read/walk.js'
import { DEFAULT_TIMEOUT, Policy, ttlOf } from './settings/policy.js'
import { requireAges, requireKeptApart, requireTags } from './settings/requirements.js'
import type { Settings } from './settings/settings.js'
import { Stack } from './tiers/stack.js'
import { Tier } from './tiers/tier.js'
import type { CacheStats } from './types.js'
import { Clearing } from './write/clearing.js'
import { Invalidator } from './write/invalidator.js'
import { ItemFactory } from './write/item-factory.js'

export interface EngineOptions {
  readonly name: string
  readonly namespace: string
  readonly logger: Logger
  readonly partitioned?: boolean
  readonly values?: ValueRules
  /** Whether what its loaders read counts for their callers, and not for its own entries. */
  readonly transparent?: boolean
  /** An engine to count into, for the short-lived ones of `scope: 'request'`. */
  readonly sibling?: Engine
}

/** One cache's data, whichever context reads it. It puts the parts together, and each names the few that it needs. */
export class Engine {
  readonly name: string
  readonly namespace: string
  readonly scope: string
  /** The cache as messages name it. */
  readonly label: string
  readonly partitioned: boolean
  readonly transparent: boolean
  readonly values: ValueRules
  readonly faults: Faults
  readonly meter: Meter
  readonly lifecycle: Lifecycle
  readonly stack = new Stack()
  readonly flights = new Flights()
  readonly backoff = new Backoff()
  readonly dependents = new Dependents(this, sweepPlace)
  readonly following: Following = new Following(this)
  readonly sources: Sources
  readonly items: ItemFactory
  readonly limit: LoadLimit
  readonly loads: Loads
  readonly filler: Filler
  readonly clearing: Clearing
  readonly invalidator: Invalidator
  readonly walker: Walker
  readonly reader: Reader
  readonly verifier = new Verifier(this)
  /** That of the context that defines the cache. Its loader must see the same dependencies whichever context reads. */
  cradle: unknown
  /** That of its first policy. */
  version: string | undefined
  private readonly shortLived: boolean
  private closing: Promise<void> | undefined
  private definition: Policy | undefined
  /** Entries pass between contexts, so every context's listener hears of all of them. */
  private readonly removalListeners = new Set<NonNullable<Settings['onRemove']>>()

  constructor (options: EngineOptions) {
    const { name, namespace, logger, sibling } = options
    this.name = name
    this.namespace = namespace
    this.scope = sibling?.scope ?? `${escapePart(namespace)}:${escapePart(name)}`
    this.label = sibling?.label ?? `cache ${JSON.stringify(name)}`
    this.partitioned = options.partitioned ?? false
    this.transparent = options.transparent ?? false
    this.shortLived = sibling !== undefined
    this.faults = sibling?.faults ?? new Faults(name, namespace, logger)
    this.values = options.values ?? sibling?.values ?? snapshots(this.faults)
    this.limit = sibling?.limit ?? new LoadLimit(this.label)
    this.meter = sibling?.meter ?? new Meter(name, namespace)
    this.lifecycle = new Lifecycle(this.label)
    this.sources = new Sources(this, this.faults)
    this.items = new ItemFactory(this.label, this.values, this.faults, this.sources)
    this.loads = new Loads(this)
    this.filler = new Filler(this.sources)
    this.clearing = new Clearing(this.stack, this.flights, (flight, item, written) => {
      return this.filler.fill(flight, { item }, flight.call.policy.slots.length, written)
    })
    this.invalidator = new Invalidator(this)
    this.walker = new Walker(this)
    this.reader = new Reader(this)
  }

  /**
   * Compiles a context's settings and opens its layers. The first policy is the cache's definition, and gives it its
   * `version`. A later one inherits its `ttl`, overrides it, or is independent because its keys are its own.
   */
  addPolicy (settings: Settings, role: 'inherits' | 'overrides' | 'independent' = 'inherits'): Policy {
    if (this.definition === undefined) this.version = settings.version
    const slots = (settings.layers ?? []).map(({ layer, ttl = Infinity }) => {
      const open = this.stack.tiers.find((tier) => tier.layer === layer)
      return { tier: open ?? this.open(layer, settings, Math.min(ttlOf(settings) || Infinity, ttl)), ttl }
    })
    this.stack.add(slots.map(({ tier }) => tier))
    this.dependents.shareFeeds()
    if (settings.tags !== undefined) this.items.taggers.add(settings.tags)
    if (settings.onRemove !== undefined) this.removalListeners.add(settings.onRemove)
    const definition = role === 'independent' ? undefined : this.definition
    const policy = new Policy(settings, slots, definition, role === 'overrides')
    this.definition ??= policy
    if (policy.maxLoads < Infinity) LoadLimit.expect()
    if (policy.verify > 0) this.meter.countChecks()
    this.checkLayers(policy)
    const filing = { mixed: role === 'independent', partitioned: this.partitioned, normalizeKey: policy.normalizeKey }
    if (!this.shortLived) this.following.add(settings.changes, settings.follows, filing)
    return policy
  }

  /** Makes all layers of this cache hear the invalidations of `source`, before any load has read it. */
  dependOn (source: Engine): void {
    this.sources.declare(source, false)
  }

  /** Makes each entry depend on the entry for the same key in `parent`. */
  follow (parent: Engine): void {
    for (const ancestor of [parent, ...parent.items.ancestors as Engine[]]) {
      this.items.ancestors.push(ancestor)
      this.sources.declare(ancestor, ancestor === parent)
    }
    if (!parent.partitioned) this.invalidator.parent = parent.invalidator
  }

  /** Makes the entries, and those of the dependents, trusted only as far as `feed` vouches for them. */
  relyOn (feed: Feed): void {
    this.stack.addFeed(feed)
    this.dependents.shareFeeds()
  }

  stats (): CacheStats {
    const stats = this.meter.stats(this.stack.tiers)
    return this.following.active ? { ...stats, changes: { lag: this.following.lag } } : stats
  }

  close (): Promise<void> {
    return (this.closing ??= this.shutDown())
  }

  private checkLayers (policy: Policy): void {
    const { label, items, stack: { tiers } } = this
    if (items.taggers.size > 0) requireTags(label, tiers, 'the "tags" option')
    if (this.partitioned) requireKeptApart(label, policy, 'partitions')
    if (this.version !== undefined) requireKeptApart(label, policy, 'versions')
    if (items.ancestors.length > 0) requireTags(label, tiers, 'a partition that is added to an inherited cache')
    requireAges(label, policy)
  }

  private async shutDown (): Promise<void> {
    await this.invalidator.finish()
    this.lifecycle.close()
    const unfollowed = this.following.close()
    this.dependents.close()
    this.flights.overtake({ kind: 'all' }, Infinity)
    const reason = fail('ASC_ERR_CLOSED', `${this.label} was closed during the call`)
    this.loads.abortAll(reason)
    await Promise.all(this.stack.tiers.map((tier) => tier.close(reason)))
    this.stack.tiers.forEach(leavePlace)
    await unfollowed
  }

  private open (layer: StoreLayer, settings: Settings, longestTtl: number): Tier {
    const { invalidator, faults, version } = this
    const store = layer.open(this.hostFor(() => tier))
    const tier: Tier = new Tier(this.stack.freeName(layer.name), layer, store, {
      faults,
      version,
      longestTtl,
      timeout: this.definition?.timeout ?? settings.timeout ?? DEFAULT_TIMEOUT,
      replayed: (change) => invalidator.replayed(tier, change)
    })
    this.stack.add([tier])
    enterPlace(tier, this)
    if (store.ready !== undefined) this.lifecycle.waitFor(tier.ready())
    return tier
  }

  private hostFor (tier: () => Tier): StoreHost {
    const { invalidator } = this
    return {
      scope: this.scope,
      version: this.version,
      get signature () { return invalidator.signature },
      logger: this.faults.logger,
      now,
      changed: (change, signature) => { invalidator.heard(tier(), change, signature).catch(ignore) },
      missed: () => invalidator.missed(tier()),
      report: (error) => tier().failed(error),
      removed: (id, reason) => this.removed(tier(), id, reason)
    }
  }

  private removed (tier: Tier, id: string, reason: RemovalReason): void {
    this.meter.removed(id, tier, reason)
    for (const listener of this.removalListeners) {
      // Later, because the store is in the middle of a change and the listener may call the cache.
      const called = Promise.resolve().then(() => listener(keyOf(id), reason))
      called.catch((error: unknown) => this.faults.report('onRemove failed', error))
    }
  }
}

function snapshots (faults: Faults): ValueRules {
  const lostMethods = new LostMethods((warning) => faults.advise(warning))
  return { snapshot: (value, limits) => snapshot(value, limits, lostMethods), handOut }
}
