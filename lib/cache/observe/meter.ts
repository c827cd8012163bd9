import { channels } from '../../util/diagnostics.js'
import { keyOf, partitionOf } from '../../data/keys.js'
import type { Outcome } from '../read/outcome.js'
import type { Change, RemovalReason } from '../../data/store.js'
import { describeTags } from '../../data/tags.js'
import type { Tier } from '../tiers/tier.js'
import type { CacheStats } from '../types.js'

/** One cache's counters, and its events on `diagnostics_channel`. */
export class Meter {
  private hits = 0
  private staleHits = 0
  private misses = 0
  private sharedLoads = 0
  private loads = 0
  private loadTime = 0
  private errors = 0

  constructor (private readonly cache: string, private readonly namespace: string) {}

  hit (id: string, tier: Tier): void {
    this.hits++
    tier.hits++
    if (channels.read.hasSubscribers) this.publishRead(id, 'hit', tier)
  }

  read (id: string, { tier, stale, shared }: Outcome): void {
    const result = stale !== undefined ? 'stale' : shared === true ? 'shared' : tier === undefined ? 'miss' : 'hit'
    if (result === 'hit') this.hits++
    else if (result === 'stale') this.staleHits++
    else this.misses++
    if (result === 'shared') this.sharedLoads++
    if (channels.read.hasSubscribers) this.publishRead(id, result, tier)
  }

  loadStarted (): void {
    this.loads++
  }

  loadEnded (milliseconds: number, failed: boolean): void {
    this.loadTime += milliseconds
    if (failed) this.errors++
  }

  removed (id: string, tier: Tier, reason: RemovalReason): void {
    if (reason === 'evicted') tier.evictions++
    if (channels.remove.hasSubscribers) this.publishRemoval(id, tier, reason)
  }

  invalidated (change: Change, origin: 'local' | 'remote'): void {
    if (!channels.invalidate.hasSubscribers) return
    const { cache, namespace } = this
    if (change.kind === 'key') channels.invalidate.publish(this.about(change.id, { origin, kind: 'key' }))
    else channels.invalidate.publish({ cache, namespace, origin, ...change.kind === 'all' ? { kind: 'all' } : describeTags(change.tags) })
  }

  stats (tiers: readonly Tier[]): CacheStats {
    const { cache: name, namespace, hits, staleHits, misses, sharedLoads, loads, loadTime, errors } = this
    const layers = tiers.map((tier) => tier.stats())
    const total = (field: 'evictions' | 'entries' | 'bytes'): number => layers.reduce((sum, layer) => sum + layer[field], 0)
    return { name, namespace, hits, staleHits, misses, sharedLoads, loads, loadTime, errors, evictions: total('evictions'), entries: total('entries'), bytes: total('bytes'), layers }
  }

  private publishRead (id: string, result: string, tier: Tier | undefined): void {
    channels.read.publish(this.about(id, { result, layer: tier?.name }))
  }

  /** Later, because the store is in the middle of a change, which a subscriber that called the cache would corrupt. */
  private publishRemoval (id: string, tier: Tier, reason: RemovalReason): void {
    queueMicrotask(() => channels.remove.publish(this.about(id, { layer: tier.name, reason })))
  }

  private about (id: string, details: object): object {
    return { cache: this.cache, namespace: this.namespace, key: keyOf(id), partition: partitionOf(id), ...details }
  }
}
