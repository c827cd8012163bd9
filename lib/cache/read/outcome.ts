import type { Item } from '../../data/item.js'
import type { Tier } from '../tiers/tier.js'

/** How a read was answered. */
export interface Outcome {
  readonly item: Item | undefined
  /** The tier that had the item. `undefined` if it comes from the loader or a `set`. */
  readonly tier?: Tier
  /** Why an item past its `ttl` was served. */
  readonly stale?: 'revalidating' | 'error' | 'slow'
  /** Whether a layer took the loaded item. */
  readonly stored?: boolean
  /** Whether a layer with leases took it, and so vouches that no instance invalidated it during the load. */
  readonly confirmed?: boolean
  /** Whether the load was another read's, here or on another instance. */
  readonly shared?: boolean
  /** Whether the request had read it before. */
  readonly remembered?: boolean
  /** Whether an invalidation came between the item's origin and this answer. */
  readonly overtaken?: boolean
  /** Whether the item was built from a value that was stale or invalidated, and so must not be stored. */
  readonly unsound?: boolean
  /** Whether the item was built from data of the request that loaded it, and so is for no other read. */
  readonly personal?: boolean
}

export const NOTHING: Outcome = { item: undefined }

/** Spelt out, because in Node 20 a spread that is followed by a new field takes a microsecond. */
export function marked (outcome: Outcome, mark: 'shared' | 'remembered'): Outcome {
  const { item, tier, stale, stored, overtaken, unsound, personal } = outcome
  const shared = mark === 'shared' || outcome.shared
  const remembered = mark === 'remembered' || outcome.remembered
  return { item, tier, stale, stored, shared, remembered, overtaken, unsound, personal }
}
