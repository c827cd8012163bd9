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

/** Recent statuses, by `ttl`. Node checks a header with a regular expression, which first has to flatten new text. */
const recentHits = new Array<Hit | undefined>(1024).fill(undefined)

export function cacheStatus (outcome: Outcome, policy: Policy, time: number): string {
  const { item, tier, stale } = outcome
  if (item === undefined) return MISS
  if (outcome.remembered === true) return 'asc; hit; detail=request'
  if (outcome.shared === true) return 'asc; fwd=miss; collapsed'
  if (tier === undefined) return outcome.stored === true ? 'asc; fwd=miss; stored' : MISS
  const ttl = Math.floor((policy.life(item) - (time - item.loadedAt)) / 1000)
  const standsIn = stale === 'error' || stale === 'slow'
  return standsIn ? spell('fwd=stale', ttl, tier.name) : hitStatus(ttl, tier.name)
}

function hitStatus (ttl: number, layer: string): string {
  const place = ttl & (recentHits.length - 1)
  const known = recentHits[place]
  if (known?.ttl === ttl && known.layer === layer) return known.status
  const status = spell('hit', ttl, layer)
  recentHits[place] = { ttl, layer, status }
  return status
}

function spell (result: string, ttl: number, layer: string): string {
  return `asc; ${result}${ttl === Infinity ? '' : `; ttl=${ttl}`}; detail=${layer}`
}
