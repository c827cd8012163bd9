import type { Feed } from '../../data/store.js'
import type { Tier } from './tier.js'

type OwnedFeeds = [owner: Stack, feeds: readonly Feed[]]

/** All the tiers that any context uses for one cache, and how they lie over each other. */
export class Stack {
  readonly tiers: Tier[] = []
  locals: readonly Tier[] = []
  /** The tiers outside the process, each after those that fill it. No fill undoes a clear in this order. */
  remotes: readonly Tier[] = []
  /** The feeds that keep this cache's memory right: its own, and those of the caches that it depends on. */
  feeds: readonly Feed[] = []
  private readonly below = new Map<Tier, Set<Tier>>()
  /** Where the tiers outside the process keep their entries, as far as they say. */
  locations: readonly string[] = []
  private readonly added = new Set<Feed>()
  private readonly borrowed = new Map<Stack, readonly Feed[]>()

  /** Adds one context's tiers, fastest first. */
  add (tiers: readonly Tier[]): void {
    tiers.forEach((tier, index) => {
      if (!this.below.has(tier)) this.tiers.push(tier)
      this.below.set(tier, new Set([...this.below.get(tier) ?? [], ...tiers.slice(index + 1)]))
    })
    this.arrange()
  }

  /** Adds a feed that is no store's. */
  addFeed (feed: Feed): void {
    this.added.add(feed)
    this.arrange()
  }

  /** Makes memory rely on other caches' feeds too. */
  borrow (feeds: readonly OwnedFeeds[]): void {
    for (const [owner, owned] of feeds) {
      if (owner !== this) this.borrowed.set(owner, owned)
    }
    this.arrange()
  }

  giveBack (owner: Stack): void {
    if (this.borrowed.delete(owner)) this.arrange()
  }

  get feedsByOwner (): OwnedFeeds[] {
    const own = [...feedsOf(this.remotes), ...this.added]
    return own.length === 0 ? [...this.borrowed] : [[this, own], ...this.borrowed]
  }

  /** The layer's name, with a number if a tier has it already. */
  freeName (wanted: string): string {
    let name = wanted
    for (let number = 2; this.tiers.some((tier) => tier.name === name); number++) name = `${wanted}-${number}`
    return name
  }

  /** The tiers outside the process that hear of an invalidation in `source` only through this instance. */
  relayedFrom (source: Tier): Tier[] {
    return this.remotes.filter((tier) => this.hearsThroughUs(tier, source))
  }

  private hearsThroughUs (tier: Tier, source: Tier): boolean {
    if (tier === source || tier.store.set === undefined) return false
    return tier.store.feed === undefined || this.below.get(tier)?.has(source) === true
  }

  private arrange (): void {
    const remotes = this.tiers.filter((tier) => tier.local === undefined)
    this.remotes = this.lowestFirst(remotes)
    this.locals = this.tiers.filter((tier) => tier.local !== undefined)
    this.locations = remotes.flatMap(({ layer }) => layer.location ?? [])
    this.feeds = [...new Set(this.feedsByOwner.flatMap(([, feeds]) => feeds))]
    for (const tier of this.tiers) {
      tier.below = remotes.filter((other) => this.below.get(tier)?.has(other))
      const relaying = remotes.filter((source) => this.hearsThroughUs(tier, source))
      for (const feed of tier.feeds) feed.users?.delete(tier)
      tier.changeFeeds = this.changeFeedsFor(tier)
      tier.feeds = tier.local === undefined ? [...feedsOf(relaying), ...tier.changeFeeds] : this.feeds
      for (const feed of tier.feeds) feed.users?.add(tier)
    }
  }

  /** A database's changes reach a layer outside the process only through the instances. */
  private changeFeedsFor ({ store }: Tier): Feed[] {
    return store.set === undefined ? [] : this.feedsByOwner.flatMap(([owner]) => [...owner.added])
  }

  private lowestFirst (remotes: readonly Tier[]): Tier[] {
    const order: Tier[] = []
    const entered = new Set<Tier>()
    let circular = false
    const visit = (tier: Tier): void => {
      if (tier.local !== undefined || order.includes(tier)) return
      if (entered.has(tier)) {
        circular = true
        return
      }
      entered.add(tier)
      this.below.get(tier)?.forEach(visit)
      order.push(tier)
    }
    remotes.forEach(visit)
    // Two contexts stack the same layers in opposite orders, so each must be cleared once more after the other.
    return circular ? [...order, ...order] : order
  }
}

function feedsOf (tiers: readonly Tier[]): Feed[] {
  return tiers.flatMap(({ store }) => store.feed ?? [])
}
