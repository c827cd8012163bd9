// The Cache-Status header, RFC 9211.
import { now } from '../cache/clock.js'
import type { Outcome } from '../cache/flights.js'
import type { Policy } from '../cache/policy.js'

export const BYPASS = 'asc; fwd=bypass'
export const MISS = 'asc; fwd=miss'

export function cacheStatus ({ item, tier, stale, stored, shared, remembered }: Outcome, policy: Policy): string {
  if (item === undefined) return MISS
  if (remembered === true) return 'asc; hit; detail=request'
  if (shared === true) return 'asc; fwd=miss; collapsed'
  if (tier === undefined) return stored === true ? 'asc; fwd=miss; stored' : MISS
  const ttl = Math.floor((policy.life(item) - (now() - item.loadedAt)) / 1000)
  return `asc; ${stale === 'error' || stale === 'slow' ? 'fwd=stale' : 'hit'}${ttl === Infinity ? '' : `; ttl=${ttl}`}; detail=${tier.name}`
}
