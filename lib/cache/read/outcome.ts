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
  /** Whether the load was another read's, here or on another instance. */
  readonly shared?: boolean
  /** Whether the request had read it before. */
  readonly remembered?: boolean
  /** Whether an invalidation came between the item's origin and this answer. */
  readonly overtaken?: boolean
}

export const NOTHING: Outcome = { item: undefined }

/** Spelt out, because in Node 20 a spread that is followed by a new field takes a microsecond. */
export function marked ({ item, tier, stale, stored, shared, remembered, overtaken }: Outcome, mark: 'shared' | 'remembered'): Outcome {
  return { item, tier, stale, stored, shared: mark === 'shared' || shared, remembered: mark === 'remembered' || remembered, overtaken }
}
