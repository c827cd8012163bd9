// What a layer cannot honour is an error, so that it never becomes a leak or a stale read.
import { fail } from '../../util/errors.js'
import type { Policy } from './policy.js'
import type { Change } from '../../data/store.js'
import type { Tier } from '../tiers/tier.js'

const METHODS = { key: 'clear', tags: 'clearTags', all: 'clearAll' }

function unsupported (owner: string, tier: Tier, problem: string): Error {
  return fail('ASC_ERR_LAYER_UNSUPPORTED', `${owner}: layer "${tier.name}" ${problem}. Leave it out of "layers" there, or make it a store`)
}

export function requireTags (owner: string, tiers: readonly Tier[], use: string): void {
  const unable = tiers.find((tier) => !tier.supports('tags'))
  if (unable !== undefined) throw unsupported(owner, unable, `knows nothing of tags, which ${use} needs`)
}

export function requirePartitions (owner: string, { slots }: Policy): void {
  const unable = slots.find(({ tier }) => tier.keepsBareValues)
  if (unable !== undefined) throw unsupported(owner, unable.tier, 'knows nothing of partitions, so they would see each other\'s values')
}

export function requireAges (owner: string, { slots, ttl }: Policy): void {
  for (const { tier, ttl: cap } of slots) {
    const wanted = Math.min(ttl, cap)
    if (tier.keepsBareValues && ttl > 0 && wanted < tier.longestTtl) {
      throw unsupported(owner, tier, `does not know the age of its values, so it cannot serve a ttl of ${wanted} ms beside one of ${tier.longestTtl} ms`)
    }
  }
}

/** For after the change has gone to all the tiers that can take it. */
export function requireClearing (owner: string, tiers: readonly Tier[], { kind }: Change): void {
  const unable = tiers.find((tier) => !tier.supports(kind))
  if (unable === undefined) return
  throw fail('ASC_ERR_LAYER_UNSUPPORTED', `${owner}: layer "${unable.name}" has no ${METHODS[kind]}, so it may still hold the old value. The other layers were cleared`)
}
