// The Cache-Status header, RFC 9211.
import type { Outcome } from '../cache/read/outcome.js'
import type { Policy } from '../cache/settings/policy.js'

export const BYPASS = 'asc; fwd=bypass'
export const MISS = 'asc; fwd=miss'

interface Hit {
  readonly ttl: number
  readonly layer: string
  readonly status: string
}

/** Recent statuses, by their `ttl`. Node checks a header with a regular expression, which first has to flatten new text. */
const hits = new Array<Hit | undefined>(1024).fill(undefined)

export function cacheStatus ({ item, tier, stale, stored, shared, remembered }: Outcome, policy: Policy, time: number): string {
  if (item === undefined) return MISS
  if (remembered === true) return 'asc; hit; detail=request'
  if (shared === true) return 'asc; fwd=miss; collapsed'
  if (tier === undefined) return stored === true ? 'asc; fwd=miss; stored' : MISS
  const ttl = Math.floor((policy.life(item) - (time - item.loadedAt)) / 1000)
  if (stale === 'error' || stale === 'slow') return spell('fwd=stale', ttl, tier.name)
  const place = ttl & hits.length - 1
  const known = hits[place]
  if (known?.ttl === ttl && known.layer === tier.name) return known.status
  return (hits[place] = { ttl, layer: tier.name, status: spell('hit', ttl, tier.name) }).status
}

function spell (result: string, ttl: number, layer: string): string {
  return `asc; ${result}${ttl === Infinity ? '' : `; ttl=${ttl}`}; detail=${layer}`
}
