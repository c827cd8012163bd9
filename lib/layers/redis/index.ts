import { fail } from '../../util/errors.js'
import {
  checkOptions, flag, invalid, isRecord, layerName, positiveDuration, satisfying, type Check
} from '../../util/options.js'
import { DEFAULT_MAX_LAG, type StoreLayer } from '../../data/store.js'
import type { Duration, OrText } from '../../data/types.js'
import { clientFor, Endpoint, type RedisClient } from './endpoint.js'
import type { Codec } from './format.js'
import { Link } from './link.js'
import { RedisStore } from './store.js'

/** The options of `redisLayer`. Give either `client` or `url`. */
export interface RedisLayerOptions {
  /** An ioredis client. The layer opens connections like it, and leaves the client itself alone. */
  client?: RedisClient
  /** `redis://` or `valkey://`, or with TLS `rediss://` or `valkeys://`. */
  url?: string
  /** Goes before every key and channel, after the client's `keyPrefix`. Default `'asc:'`. */
  prefix?: string
  /** How long a command may take before Redis is bypassed. Default 250 ms. */
  timeout?: Duration
  /** How far this instance may trail another's invalidation when messages are lost. Default 1 s. */
  maxLag?: Duration
  /** Makes an invalidation that did not reach Redis reject, besides being queued. */
  strictInvalidation?: OrText<boolean>
  /** Encodes values in place of the built-in encoding. */
  codec?: Codec
  /** Shown in `stats()` and `Cache-Status`. Default `'redis'`. */
  name?: string
}

function between (least: number, most: number, expected: string): Check<number> {
  return (given, place) => {
    const milliseconds = positiveDuration(given, place)
    if (milliseconds < least || milliseconds > most) throw invalid(place, given, expected)
    return milliseconds
  }
}

function refusal (problem: string): Error {
  return fail('ASC_ERR_INVALID_OPTION', `redisLayer: ${problem}`)
}

function hasMethods (given: unknown, ...names: string[]): boolean {
  return isRecord(given) && names.every((name) => typeof given[name] === 'function')
}

function isWellFormed (given: unknown): boolean {
  return typeof given === 'string' && Buffer.from(given).toString() === given
}

const CHECKS = {
  client: satisfying<RedisClient>(
    (given) => hasMethods(given, 'duplicate', 'callBuffer'),
    'an ioredis client: Redis or Cluster'
  ),
  url: ((given) => {
    if (typeof given === 'string' && /^(redis|valkey)s?:\/\//.test(given)) return given
    // What was given is not shown: it may hold a password.
    throw refusal('option "url" does not start with redis://, rediss://, valkey:// or valkeys://')
  }) satisfies Check<string>,
  prefix: satisfying<string>(isWellFormed, 'a well-formed string'),
  timeout: between(1, 3_600_000, 'a duration from 1 ms to 1 h'),
  maxLag: between(10, Infinity, 'a duration of 10 ms or more'),
  strictInvalidation: flag,
  codec: satisfying<Codec>((given) => hasMethods(given, 'encode', 'decode'), 'an object with encode and decode'),
  name: layerName
}

/** The usual messages would not help with these, and would show a URL with its password. */
function refuseNearMisses (options: unknown): void {
  const client = isRecord(options) ? options.client : undefined
  if (typeof options === 'string' || typeof client === 'string') {
    throw refusal('a string was given in place of the options or the client. Give a URL as redisLayer({ url })')
  }
  const isNodeRedis = (given: unknown): boolean => hasMethods(given, 'sendCommand') && !hasMethods(given, 'callBuffer')
  if (isNodeRedis(options) || isNodeRedis(client)) {
    throw refusal('a node-redis client was given, and the layer uses ioredis. Pass its URL as redisLayer({ url })')
  }
}

/** A layer in Redis that a fleet shares: one server, Sentinel or Cluster. It connects when a cache first uses it. */
export function redisLayer (options: RedisLayerOptions): StoreLayer {
  refuseNearMisses(options)
  const checked = checkOptions(options, CHECKS, 'redisLayer')
  const { client, url, timeout = 250, maxLag = DEFAULT_MAX_LAG, strictInvalidation, codec, name = 'redis' } = checked
  if ((client === undefined) === (url === undefined)) {
    const given = client === undefined ? 'neither was' : 'both were'
    throw refusal(`give either the option "client" or the option "url"; ${given} given`)
  }
  const endpoint = new Endpoint(client ?? clientFor(url as string))
  const prefix = endpoint.keyPrefix + (checked.prefix ?? 'asc:')
  if (endpoint.sharded && /^[^{]*\{\}/.test(prefix)) {
    const expected = 'one without "{}", which turns off hash tags on a Cluster'
    throw invalid({ owner: 'redisLayer', option: 'prefix' }, prefix, expected)
  }
  const location = `${endpoint.identity} ${prefix}`
  let link: Link | undefined
  return {
    name,
    location,
    strictInvalidation,
    decodes: codec === undefined,
    supervised: true,
    keepsVersionsApart: true,
    // A Cluster's shards overlap as it is.
    halveFrom: endpoint.sharded ? undefined : 32,
    open (host) {
      const shared = link ??= new Link({ name, endpoint, prefix, location, timeout, maxLag, codec })
      return new RedisStore(shared, host, () => {
        if (shared.listeners.size > 0) return
        shared.close()
        if (link === shared) link = undefined
      })
    }
  }
}
