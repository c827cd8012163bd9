// The types that users of the plugin see.
import type { Cradle, RequestCradle } from '@fastify/awilix'
import type { AwilixContainer } from 'awilix'
import type { FastifyRequest } from 'fastify'
import type { Cache, CacheSettings, CacheStats, Follows, Key } from '../cache/types.js'
import type { OrText } from '../data/types.js'
import type { HttpOptions, ResponseCache, ResponseOptions } from '../http/types.js'

export type { HttpOptions, ResponseCache, ResponseOptions }

/** A loader's cradle. What `RequestCradle` has is there only with `scope: 'request'`. */
export type LoaderCradle = Cradle & RequestCradle

type Declared<Name> = Name extends keyof LoaderCradle ? NonNullable<LoaderCradle[Name]> : never

/** A registration typed `any` passes every test, so it is ruled out first. */
type IfCache<Name> = unknown extends LoaderCradle[Name & keyof LoaderCradle]
  ? never
  : Declared<Name> extends { clearTags: unknown, getMany: unknown, partition: unknown } ? Name : never

/** The caches among the registrations that the app has added to awilix's `Cradle` and `RequestCradle`. */
export type CacheName = { [Name in keyof LoaderCradle]-?: IfCache<Name> }[keyof LoaderCradle] & string

/** Any name, until the app declares a cache. */
export type KnownName = [CacheName] extends [never] ? string : CacheName
export type KeyOf<Name> = Name extends CacheName
  ? Declared<Name> extends { has: (key: infer K) => unknown } ? K : never
  : Key
export type ValueOf<Name> = Name extends CacheName
  ? Declared<Name> extends { set: (key: never, value: infer V) => unknown } ? V : never
  : unknown

/** The settings of one cache in a Fastify app. */
export interface CacheOptions<K = Key, V = unknown> extends CacheSettings<K, V, LoaderCradle> {
  /** Keeps separate entries for each tenant or user. Called at the request's first use of the cache. */
  partition? (request: FastifyRequest): string
  /** `'request'`: the cache lasts for one request, and its loader gets the request's cradle. Default `'app'`. */
  scope?: 'app' | 'request'
  /** The `Cache-Control` header of responses that are made from this cache. */
  http?: HttpOptions
  /** `false` leaves out the `Cache-Status` header. */
  cacheStatus?: OrText<boolean>
}

/** Named caches. A name that an outer context defined changes that cache's settings here. */
export type CachesOption =
  { [Name in CacheName]?: CacheOptions<KeyOf<Name>, ValueOf<Name>> } & Record<string, CacheOptions>

/** A route's `config.asc`: settings for all its caches. `false` is short for `{ response: false }`. */
export interface AscRouteOptions extends CacheOptions {
  /** Caches the whole response of GET routes. `false` opts out of a context's setting. */
  response?: boolean | ResponseOptions
  /** `false`: a POST, PUT, PATCH or DELETE on this route does not clear the cached responses of its URL. */
  clearsUrl?: boolean
  /** Settings by the name of the cache. A new name defines a cache, which only a registration of the plugin can do. */
  caches?: CachesOption
  /** The tables that a cached response comes from. A function gets the request, and a column stands for a parameter. */
  follows?: Follows<FastifyRequest> | undefined
}

/** The options of `ascPlugin`. Settings apply to every cache of the context that does not state its own. */
export interface AscPluginOptions extends Omit<AscRouteOptions, 'clearsUrl'> {
  /** The app's awilix container, if @fastify/awilix is not registered already. Default: a new, strict one. */
  container?: AwilixContainer
  /** The tables that the context's entries and responses come from. */
  follows?: Follows | undefined
}

/** `fastify.asc`: the context's own cache, for inline loaders, and the way to the others. */
export interface FastifyAsc extends Cache<Key, unknown, LoaderCradle> {
  /** A named cache, with this context's settings. */
  cache<Name extends KnownName> (name: Name): Cache<KeyOf<Name>, ValueOf<Name>, LoaderCradle>
  /** The cache that holds whole responses. */
  readonly responses: ResponseCache
  /** Every cache of the app and its responses, in all contexts and partitions. */
  readonly all: {
    /** Invalidates the entries and responses that have any of these tags. */
    clearTags (tags: readonly string[]): Promise<void>
    /** Invalidates every entry and response. */
    clearAll (): Promise<void>
  }
  /** The counters of every cache in the app. */
  report (): CacheStats[]
}
