import { fail } from '../../util/errors.js'
import { checkOptions, flag, invalid, isRecord, layerName, positiveDuration, satisfying, type Check } from '../../util/options.js'
import type { StoreLayer } from '../../data/store.js'
import type { Duration } from '../../data/types.js'
import { clientFor, endpointOf, type RedisClient } from './client.js'
import type { Codec } from './format.js'
import { Link } from './link.js'
import { RedisStore } from './store.js'

/** The options of `redisLayer`. Give either `client` or `url`. */
export interface RedisLayerOptions {
  /** An ioredis client. The layer opens two connections like it, and leaves the client itself alone. */
  client?: RedisClient
  /** `redis://` or `rediss://`, for one server. */
  url?: string
  /** Goes before every key and channel, after the client's `keyPrefix`. Default `'asc:'`. */
  prefix?: string
  /** How long a command may take before Redis is passed over. Default 250 ms. */
  timeout?: Duration
  /** How far this instance may trail another's invalidation when messages are lost. Default 1 s. */
  maxLag?: Duration
  /** Makes an invalidation that did not reach Redis reject, besides being queued. */
  strictInvalidation?: boolean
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

const CHECKS = {
  client: satisfying<RedisClient>(
    (given) => isRecord(given) && typeof given.duplicate === 'function' && typeof given.callBuffer === 'function',
    'an ioredis client: Redis or Cluster'
  ),
  url: ((given) => {
    if (typeof given === 'string' && /^rediss?:\/\//.test(given)) return given
    // What was given is not shown: it may hold a password.
    throw fail('ASC_ERR_INVALID_OPTION', 'redisLayer: option "url" does not start with redis:// or rediss://')
  }) satisfies Check<string>,
  prefix: satisfying<string>((given) => typeof given === 'string' && Buffer.from(given).toString() === given, 'a well-formed string'),
  timeout: between(1, 3_600_000, 'a duration from 1 ms to 1 h'),
  maxLag: between(10, Infinity, 'a duration of 10 ms or more'),
  strictInvalidation: flag,
  codec: satisfying<Codec>((given) => isRecord(given) && typeof given.encode === 'function' && typeof given.decode === 'function', 'an object with encode and decode'),
  name: layerName
}

/** A layer in Redis that a fleet shares: one server, Sentinel or Cluster. It connects when a cache first uses it. */
export function redisLayer (options: RedisLayerOptions): StoreLayer {
  // The usual message would show the string, which is likely a URL with a password.
  if (typeof options === 'string' || typeof options?.client === 'string') {
    throw fail('ASC_ERR_INVALID_OPTION', 'redisLayer: a string was given in place of the options or the client. Give a URL as redisLayer({ url })')
  }
  const { client, url, prefix: own = 'asc:', timeout = 250, maxLag = 1000, strictInvalidation, codec, name = 'redis' } = checkOptions(options, CHECKS, 'redisLayer')
  if ((client === undefined) === (url === undefined)) {
    throw fail('ASC_ERR_INVALID_OPTION', `redisLayer: give either the option "client" or the option "url"; ${client === undefined ? 'neither was' : 'both were'} given`)
  }
  const endpoint = endpointOf(client ?? clientFor(url as string))
  const prefix = endpoint.keyPrefix + own
  if (endpoint.cluster && /^[^{]*\{\}/.test(prefix)) {
    throw invalid({ owner: 'redisLayer', option: 'prefix' }, prefix, 'one without "{}", which turns off hash tags on a Cluster')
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
    halveFrom: endpoint.cluster ? undefined : 32,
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
