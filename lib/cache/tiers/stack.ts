import type { Feed } from '../../data/store.js'
import type { Tier } from './tier.js'

/** All the tiers that any context uses for one cache, and how they lie over each other. */
export class Stack {
  readonly tiers: Tier[] = []
  locals: readonly Tier[] = []
  /** The tiers outside the process, each after those that fill it: an invalidation in this order is not undone by a fill. */
  remotes: readonly Tier[] = []
  /** The feeds that keep this cache's memory right: its own, and those of the caches that it depends on. */
  feeds: readonly Feed[] = []
  private readonly below = new Map<Tier, Set<Tier>>()
  private borrowed: readonly Feed[] = []

  /** Adds one context's tiers, fastest first. */
  add (tiers: readonly Tier[]): void {
    tiers.forEach((tier, index) => {
      if (!this.below.has(tier)) this.tiers.push(tier)
      this.below.set(tier, new Set([...this.below.get(tier) ?? [], ...tiers.slice(index + 1)]))
    })
    this.arrange()
  }

  borrow (feeds: readonly Feed[]): void {
    this.borrowed = [...new Set([...this.borrowed, ...feeds])]
    this.arrange()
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
    this.remotes = circular ? [...order, ...order] : order
    this.locals = this.tiers.filter((tier) => tier.local !== undefined)

    const feedsOf = (sources: Tier[]): Feed[] => sources.flatMap((source) => source.store.feed ?? [])
    this.feeds = [...new Set([...feedsOf(remotes), ...this.borrowed])]
    for (const tier of this.tiers) {
      tier.below = remotes.filter((other) => this.below.get(tier)?.has(other))
      tier.feeds = tier.local === undefined ? feedsOf(remotes.filter((source) => this.hearsThroughUs(tier, source))) : this.feeds
    }
  }
}
