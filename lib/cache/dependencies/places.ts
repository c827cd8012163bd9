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

/** What this process runs of the cache `scope` in a tier's place, as the source of an entry in that tier. */
export class SourceBeside {
  private readonly uses: Array<[Tier, Occupant]>
  /** Several apps in one process are told apart by their layers. */
  private readonly running: Occupant[]

  constructor (tier: Tier, private readonly scope: string) {
    this.uses = [...occupantsBeside(tier) ?? []].filter(([, occupant]) => occupant.scope === scope)
    const onSameLayer = this.uses.filter(([{ layer }]) => layer === tier.layer)
    this.running = (onSameLayer.length > 0 ? onSameLayer : this.uses).map(([, occupant]) => occupant)
  }

  /** The cache, if it follows a database. */
  get follower (): Participant | undefined {
    return this.running.find(({ following }) => following.active)
  }

  /** Whether it had a clear queued for the place at `askedAt`, or since. */
  hadQueuedClear (askedAt: number): boolean {
    return this.uses.some(([{ backlog }]) => backlog.wasPendingSince(askedAt))
  }

  /** Whether an entry with these tags was built from it with another `version` or `follows` than it has here. */
  hadOtherSettings (tags: readonly string[]): boolean {
    const { running, scope } = this
    const fits = (version: string | undefined): boolean => {
      return running.some((source) => source.version === version && source.following.reaches(tags))
    }
    return running.length > 0 && !versionsRead(scope, tags).every(fits)
  }
}

function occupantsBeside ({ layer: { location } }: Tier): Map<Tier, Occupant> | undefined {
  return location === undefined ? undefined : places.get(location)
}
