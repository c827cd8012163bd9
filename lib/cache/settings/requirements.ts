// What a layer cannot honour is an error, so that it never becomes a leak or a stale read.
import type { BulkChange } from '../../data/store.js'
import { fail } from '../../util/errors.js'
import { CLEARING_METHODS } from '../tiers/store-clears.js'
import type { Tier } from '../tiers/tier.js'
import type { Policy } from './policy.js'

function unsupported (owner: string, tier: Tier, problem: string): Error {
  const remedy = 'Leave it out of "layers" there, or make it a store'
  return fail('ASC_ERR_LAYER_UNSUPPORTED', `${owner}: layer "${tier.name}" ${problem}. ${remedy}`)
}

export function requireTags (owner: string, tiers: readonly Tier[], use: string): void {
  const unable = tiers.find((tier) => !tier.supports('tags'))
  if (unable !== undefined) throw unsupported(owner, unable, `knows nothing of tags, which ${use} needs`)
}

export function requireAllClears (owner: string, tiers: readonly Tier[], use: string): void {
  requireTags(owner, tiers, use)
  const unable = tiers.find((tier) => !tier.supports('key') || !tier.supports('all'))
  if (unable !== undefined) throw unsupported(owner, unable, `lacks clear or clearAll, which ${use} needs`)
}

export function requireKeptApart (owner: string, { slots }: Policy, what: 'partitions' | 'versions'): void {
  const unable = slots.find(({ tier }) => tier.keepsBareValues)
  if (unable === undefined) return
  throw unsupported(owner, unable.tier, `knows nothing of ${what}, so they would see each other's values`)
}

export function requireAges (owner: string, { slots, ttl }: Policy): void {
  for (const { tier, ttl: cap } of slots) {
    const wanted = Math.min(ttl, cap)
    if (!tier.keepsBareValues || ttl === 0 || wanted >= tier.longestTtl) continue
    const consequence = `so it cannot serve a ttl of ${wanted} ms beside one of ${tier.longestTtl} ms`
    throw unsupported(owner, tier, `does not know the age of its values, ${consequence}`)
  }
}

/** For after the change has gone to all the tiers that can take it. */
export function requireClearing (owner: string, tiers: readonly Tier[], { kind }: BulkChange): void {
  const unable = tiers.find((tier) => !tier.supports(kind))
  if (unable === undefined) return
  const problem = `layer "${unable.name}" has no ${CLEARING_METHODS[kind]}, so it may still hold the old value`
  throw fail('ASC_ERR_LAYER_UNSUPPORTED', `${owner}: ${problem}. The other layers were cleared`)
}
