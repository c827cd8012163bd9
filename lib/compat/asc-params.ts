// The constructor's checks, with asc's messages, in asc's order.
import { fail } from '../util/errors.js'
import { isRecord } from '../util/options.js'
import type { UserLayer } from './asc-layers.js'
import { styleOf, type Method } from './call-style.js'

interface Params {
  readonly memory?: { readonly disabled?: unknown, readonly ttl?: unknown } | null
  readonly layers?: unknown
  readonly get?: unknown
}

/** `ttl` is 0 without memory. */
export function parseParams (given: unknown): { layers: UserLayer[], ttl: number } {
  const params = inLongForm(given)
  const listed: unknown[] = Array.isArray(params.layers) ? [...params.layers] : []
  if (typeof params.get === 'function') listed.push({ get: params.get })
  if (listed.length === 0) throw refusal('no caching layers provided')
  const { disabled, ttl } = params.memory ?? {}
  // asc counts its memory as layer 0.
  const firstNumber = disabled ? 0 : 1
  return {
    ttl: disabled ? 0 : checkTtl(ttl, listed.some(takesCallbacks)),
    layers: listed.map((layer, index) => checkLayer(layer, firstNumber + index))
  }
}

function inLongForm (given: unknown): Params {
  if (typeof given === 'function') return { get: given }
  return Array.isArray(given) ? { layers: given } : given ?? {}
}

function takesCallbacks (layer: unknown): boolean {
  return isRecord(layer) && typeof layer.get === 'function' && styleOf(layer.get as Method, 1) === 'callback'
}

/** Only asc 2.0 takes `Infinity`. */
function checkTtl (ttl: unknown, version20: boolean): number {
  if (!ttl) return ttl === 0 ? 0 : 60_000
  if (typeof ttl !== 'number' || !(version20 || Number.isFinite(ttl))) {
    throw refusal(`memory.ttl must be a number${version20 ? '' : ' and cannot be Infinity or NaN'}`)
  }
  if (ttl < 0) throw refusal('memory.ttl must be >= 0')
  return ttl
}

function checkLayer (layer: unknown, number: number): UserLayer {
  if (typeof layer !== 'object' || layer === null) throw refusal(`layer ${number} is not an object`)
  if (!('get' in layer) || typeof layer.get !== 'function') throw refusal(`layer ${number} is missing get function`)
  return { number, methods: layer }
}

function refusal (message: string): Error {
  return fail('ASC_ERR_INVALID_OPTION', message)
}
