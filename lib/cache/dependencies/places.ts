// The caches of this process, by the place where they share their entries.
//
// A derived entry may come from Redis without its loader ever having run here, so that only Redis knows what it depends
// on. While a clear is queued for Redis, this is how it still holds in the process.
import type { BulkChange } from '../../data/store.js'
import { sourceOf, sourcesOf, versionsRead } from '../../data/tags.js'
import type { Tier } from '../tiers/tier.js'

interface Occupant {
  readonly scope: string
  readonly following: { reaches (tags: readonly string[]): boolean }
  /** Drops what the change covers from the cache's memory, and from that of its dependents. */
  sweep (change: BulkChange): void
}

const places = new Map<string, Map<Tier, Occupant>>()

export function enterPlace (tier: Tier, occupant: Occupant): void {
  const { location } = tier.layer
  if (location === undefined || tier.store.clearDependents === undefined) return
  places.set(location, (places.get(location) ?? new Map()).set(tier, occupant))
}

export function leavePlace (tier: Tier): void {
  const occupants = occupantsBeside(tier)
  if (occupants?.delete(tier) === true && occupants.size === 0) places.delete(tier.layer.location as string)
}

export function sweepPlace (tier: Tier, change: BulkChange): void {
  for (const occupant of occupantsBeside(tier)?.values() ?? []) occupant.sweep(change)
}

/** Whether an entry from the tier was built from a cache that had a clear queued there at `askedAt`, or since. */
export function awaitsQueuedClear (tier: Tier, tags: readonly string[], askedAt: number): boolean {
  if (tags.length === 0) return false
  for (const [{ backlog }, { scope }] of occupantsBeside(tier) ?? []) {
    if (backlog.wasPendingSince(askedAt) && tags.some((tag) => sourceOf(tag) === scope)) return true
  }
  return false
}

/** Whether an entry from the tier was built from a cache that has another `version` or `follows` here. */
export function restsOnOtherSettings (tier: Tier, tags: readonly string[]): boolean {
  return sourcesOf(tags).some((scope) => {
    const beside = tiersBeside(tier, scope)
    // Several apps in one process are told apart by their layers.
    const onSameLayer = beside.filter(({ layer }) => layer === tier.layer)
    const running = onSameLayer.length > 0 ? onSameLayer : beside
    const isReached = (source: Tier): boolean => occupantsBeside(tier)?.get(source)?.following.reaches(tags) === true
    const fits = (version: string | undefined): boolean => {
      return running.some((source) => source.version === version && isReached(source))
    }
    return running.length > 0 && !versionsRead(scope, tags).every(fits)
  })
}

/** The tiers of the caches with this scope that share the tier's place. One on the very same layer comes first. */
export function tiersBeside (tier: Tier, scope: string): Tier[] {
  const found = [...occupantsBeside(tier) ?? []].flatMap(([other, occupant]) => occupant.scope === scope ? [other] : [])
  return found.sort((one, other) => Number(other.layer === tier.layer) - Number(one.layer === tier.layer))
}

function occupantsBeside ({ layer: { location } }: Tier): Map<Tier, Occupant> | undefined {
  return location === undefined ? undefined : places.get(location)
}
