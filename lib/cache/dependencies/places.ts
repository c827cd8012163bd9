// The caches of this process, by the place where they share their entries.
//
// A derived entry may come from Redis without its loader ever having run here, so that only Redis knows what it depends
// on. While a clear is queued for Redis, this is how it still holds in the process.
import type { BulkChange } from '../../data/store.js'
import { versionsRead } from '../../data/tags.js'
import type { Tier } from '../tiers/tier.js'
import type { Participant } from './dependents.js'

interface Occupant extends Participant {
  readonly version: string | undefined
  readonly following: { readonly active: boolean, reaches (tags: readonly string[]): boolean }
  readonly invalidator: { forget (change: BulkChange): void }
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

/** Drops what the change covers from the memory of each cache in the tier's place. */
export function sweepPlace (tier: Tier, change: BulkChange): void {
  for (const { invalidator } of occupantsBeside(tier)?.values() ?? []) invalidator.forget(change)
}

/** Whether the cache `scope` had a clear queued for the tier's place at `askedAt`, or since. */
export function awaitsQueuedClear (tier: Tier, scope: string, askedAt: number): boolean {
  return usesOf(scope, tier).some(([{ backlog }]) => backlog.wasPendingSince(askedAt))
}

/** Whether an entry with these tags was built from the cache `scope` with another `version` or `follows` than here. */
export function restsOnOtherSettings (tier: Tier, scope: string, tags: readonly string[]): boolean {
  const running = runningBeside(tier, scope)
  const fits = (version: string | undefined): boolean => {
    return running.some((source) => source.version === version && source.following.reaches(tags))
  }
  return running.length > 0 && !versionsRead(scope, tags).every(fits)
}

/** The cache `scope` in the tier's place, if it follows a database. */
export function followingBeside (tier: Tier, scope: string): Participant | undefined {
  return runningBeside(tier, scope).find(({ following }) => following.active)
}

/** Several apps in one process are told apart by their layers. */
function runningBeside (tier: Tier, scope: string): Occupant[] {
  const uses = usesOf(scope, tier)
  const onSameLayer = uses.filter(([{ layer }]) => layer === tier.layer)
  return (onSameLayer.length > 0 ? onSameLayer : uses).map(([, occupant]) => occupant)
}

function usesOf (scope: string, beside: Tier): Array<[Tier, Occupant]> {
  return [...occupantsBeside(beside) ?? []].filter(([, occupant]) => occupant.scope === scope)
}

function occupantsBeside ({ layer: { location } }: Tier): Map<Tier, Occupant> | undefined {
  return location === undefined ? undefined : places.get(location)
}
