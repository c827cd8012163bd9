// What the plugin adds to Fastify's types.
import type { CallOptions, Key, LoaderContext } from '../lib/cache/types.js'
import type { AscRouteOptions, FastifyAsc, KeyOf, KnownName, LoaderCradle, ValueOf } from '../lib/plugin/types.js'

import '@fastify/awilix'
import '@fastify/caching'

declare module 'fastify' {
  interface FastifyInstance {
    /** This context's own tiered cache, and the way to the named ones. */
    asc: FastifyAsc
  }

  interface FastifyReply {
    /**
     * The value for `key` from `fastify.asc`, loaded with `loader` if no layer has it. Rejects with a 404 error if
     * there is none. Return the value from the handler, and it is sent as kept bytes with an `ETag`.
     */
    cachedGet<K extends Key, V> (
      key: K,
      loader: (key: K, context: LoaderContext<unknown, LoaderCradle>) => V,
      options?: CallOptions
    ): Promise<Exclude<Awaited<V>, undefined>>
    /**
     * The value for `key` from a named cache. Rejects with a 404 error if there is none. Return the value from the
     * handler, and it is sent as kept bytes with an `ETag`.
     */
    cachedGet<Name extends KnownName> (
      cacheName: Name,
      key: KeyOf<Name>,
      options?: CallOptions
    ): Promise<Exclude<ValueOf<Name>, undefined>>
  }

  interface FastifyContextConfig {
    /** Cache settings for this route alone. */
    asc?: AscRouteOptions | false
  }
}
