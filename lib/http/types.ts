// The HTTP types that users see.
import type { FastifyRequest } from 'fastify'
import type { CacheStats, Duration } from '../cache/types.js'

/** The `Cache-Control` of a context's responses, as in @fastify/caching. */
export interface HttpOptions {
  /** `'public'`, `'private'`, `'no-cache'` or `'no-store'`, perhaps with further directives after commas. */
  privacy?: string
  /** `max-age`. A bare number is in seconds, unlike other durations. */
  expiresIn?: Duration
  /** `s-maxage`, sent only with `'public'`. A bare number is in seconds. */
  serverExpiresIn?: Duration
}

/** How a route's whole response is cached. */
export interface ResponseOptions {
  /** The request headers that the response depends on. */
  vary?: readonly string[]
  /** The query parameters that the response depends on. Default: all of them. */
  query?: readonly string[]
  /** Query parameters that do not count, such as `'utm_*'`. A `*` stands for any text. */
  ignoreQuery?: readonly string[]
  /** Tags for `fastify.asc.responses.clearTags`. */
  tags?: readonly string[] | ((request: FastifyRequest) => readonly string[])
  /** Declares the response the same for everyone, so that requests with `Authorization` or `Cookie` are served too. */
  shared?: boolean
  /** Keeps responses apart for each user or tenant. Unlike the `partition` setting, it leaves data caches whole. */
  partition? (request: FastifyRequest): string
}

/** The cache that holds whole responses. Each method reaches every host, partition and variant. */
export interface ResponseCache {
  /** Clears the responses with any of these tags: their route's, or those of the values that they were built from. */
  clearTags (tags: readonly string[]): Promise<void>
  /** Clears the responses for a path with any query, or, given a query, for that one. */
  clearUrl (url: string): Promise<void>
  clearAll (): Promise<void>
  stats (): CacheStats
}
