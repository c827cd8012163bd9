import { channels } from '../../util/diagnostics.js'
import { keyOf, partitionOf } from '../../data/keys.js'
import type { Outcome } from '../read/outcome.js'
import type { RemovalReason } from '../../data/store.js'
import { describeTags } from '../../data/tags.js'
import type { Tier } from '../tiers/tier.js'
import type { CacheStats } from '../types.js'
import { keysOf, type Invalidation } from '../write/invalidation.js'

/** One cache's counters, and its events on `diagnostics_channel`. */
export class Meter {
  private hits = 0
  private staleHits = 0
  private misses = 0
  private sharedLoads = 0
  private loads = 0
  private loadTime = 0
  private errors = 0
  private checks: { verified: number, mismatches: number } | undefined

  constructor (private readonly cache: string, private readonly namespace: string) {}

  hit (id: string, tier: Tier): void {
    this.hits++
    tier.counts.hits++
    if (channels.read.hasSubscribers) this.publishRead(id, 'hit', tier)
  }

  /** A look-up in one tier, which may be part of a read that goes on. */
  asked (tier: Tier, found: boolean): void {
    if (found) tier.counts.hits++
    else tier.counts.misses++
  }

  read (id: string, outcome: Outcome): void {
    const result = resultOf(outcome)
    if (result === 'hit') this.hits++
    else if (result === 'stale') this.staleHits++
    else this.misses++
    if (result === 'shared') this.sharedLoads++
    if (channels.read.hasSubscribers) this.publishRead(id, result, outcome.tier)
  }

  loadStarted (): void {
    this.loads++
  }

  loadEnded (milliseconds: number, failed: boolean): void {
    this.loadTime += milliseconds
    if (failed) this.errors++
  }

  /** Adds the counters of `verify` to the stats. */
  countChecks (): void {
    this.checks ??= { verified: 0, mismatches: 0 }
  }

  verified (): void {
    if (this.checks !== undefined) this.checks.verified++
  }

  mismatched (id: string): void {
    if (this.checks !== undefined) this.checks.mismatches++
    if (channels.mismatch.hasSubscribers) channels.mismatch.publish(this.about(id, {}))
  }

  removed (id: string, tier: Tier, reason: RemovalReason): void {
    if (reason === 'evicted') tier.counts.evictions++
    if (channels.remove.hasSubscribers) this.publishRemoval(id, tier, reason)
  }

  invalidated (change: Invalidation, origin: 'local' | 'remote'): void {
    const channel = channels.invalidate
    if (!channel.hasSubscribers) return
    const { cache, namespace } = this
    if (change.kind === 'all') channel.publish({ cache, namespace, origin, kind: 'all' })
    else if (change.kind === 'tags') channel.publish({ cache, namespace, origin, ...describeTags(change.tags) })
    else for (const { id } of keysOf(change).named) channel.publish(this.about(id, { origin, kind: 'key' }))
  }

  stats (tiers: readonly Tier[]): CacheStats {
    const { cache: name, namespace, hits, staleHits, misses, sharedLoads, loads, loadTime, errors } = this
    const layers = tiers.map((tier) => tier.stats())
    const total = (field: 'evictions' | 'entries' | 'bytes'): number => {
      return layers.reduce((sum, layer) => sum + layer[field], 0)
    }
    const totals = { evictions: total('evictions'), entries: total('entries'), bytes: total('bytes') }
    const counts = { hits, staleHits, misses, sharedLoads, loads, loadTime, errors }
    return { name, namespace, ...counts, ...this.checks, ...totals, layers }
  }

  private publishRead (id: string, result: string, tier: Tier | undefined): void {
    channels.read.publish(this.about(id, { result, layer: tier?.name }))
  }

  /** Later, because the store is in the middle of a change, which a subscriber that calls the cache would corrupt. */
  private publishRemoval (id: string, tier: Tier, reason: RemovalReason): void {
    queueMicrotask(() => channels.remove.publish(this.about(id, { layer: tier.name, reason })))
  }

  private about (id: string, details: object): object {
    return { cache: this.cache, namespace: this.namespace, key: keyOf(id), partition: partitionOf(id), ...details }
  }
}

function resultOf ({ tier, stale, shared }: Outcome): 'hit' | 'stale' | 'shared' | 'miss' {
  if (stale !== undefined) return 'stale'
  if (shared === true) return 'shared'
  return tier === undefined ? 'miss' : 'hit'
}
