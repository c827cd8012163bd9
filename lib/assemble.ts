// Gives the engine and the plugin the built-in layers, which they do not import themselves.
import type { FastifyPluginAsync } from 'fastify'
import { createStandalone } from './cache/standalone.js'
import type { CreateCacheOptions, Key, StandaloneCache } from './cache/types.js'
import { toAbstractCache } from './compat/to-abstract-cache.js'
import { layerResolver } from './layers/resolve.js'
import { createPlugin } from './plugin/index.js'
import type { AscPluginOptions } from './plugin/types.js'

/**
 * Tiered caching for a Fastify context: adds `fastify.asc` and `reply.cachedGet`, and registers each of `caches` in the
 * awilix container. Register it again in a child context to change layers and times there.
 */
export const ascPlugin: FastifyPluginAsync<AscPluginOptions> = createPlugin({ layerResolver, toAbstractCache })

/** With `Number` or `BigInt` for `normalizeKey`, callers may give text where the loader gets a number. */
type GivenKey<K, Normalize> = Normalize extends NumberConstructor | BigIntConstructor ? K | string : K

/**
 * A cache with no Fastify around it. With the same name, namespace and Redis as one of an app's, it has the same
 * entries.
 */
export function createCache<K = Key, V = unknown, Previous = V, Normalize = unknown> (
  options: CreateCacheOptions<K, V, Previous> & { normalizeKey?: Normalize }
): StandaloneCache<GivenKey<K, Normalize>, V> {
  return createStandalone(options, layerResolver()) as unknown as StandaloneCache<GivenKey<K, Normalize>, V>
}
