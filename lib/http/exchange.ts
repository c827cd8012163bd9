import type { FastifyReply, FastifyRequest } from 'fastify'
import type { Handle } from '../cache/handle.js'
import type { Outcome } from '../cache/read/outcome.js'
import type { CacheControl } from './cache-control.js'
import type { Kept, Variant } from './values/kept.js'
import type { Dependencies } from './responses/dependencies.js'
import type { Render } from './responses/render.js'
import type { Route } from './route.js'

export const kExchange = Symbol('fastify-asc.exchange')

/** The settings that shape a response's headers. */
export interface Presentation {
  readonly http?: CacheControl
  readonly cacheStatus?: boolean
}

/** A request's view of a cache. */
export type RequestView = Handle & { readonly presentation: Presentation }

/** What one `cachedGet` gave the handler. */
export interface Served {
  readonly view: RequestView
  readonly outcome: Outcome
  readonly value: unknown
  readonly earlier: Served | undefined
}

/** What the HTTP side knows of one request and its reply. */
export abstract class Exchange {
  /** The latest `cachedGet`. */
  served: Served | undefined = undefined
  /** The `cachedGet` whose very value is the payload. */
  source: Served | undefined = undefined
  /** What the bytes of that value are kept under, unless they may differ next time. */
  variant: Variant | undefined = undefined
  /** The bytes that stand for the payload. */
  kept: Kept | undefined = undefined
  /** Whether the request has used data of one partition or of its own. */
  personal = false
  /** Set while the response is being made for the response cache. */
  render: Render | undefined = undefined
  /** The response cache's account of the request, for `Cache-Status`. */
  status: string | undefined = undefined
  /** The payload that the `ETag` describes, with the status that it had. Unset if `If-None-Match` does not apply. */
  tagged: { payload: unknown, readonly status: number, readonly ours: boolean } | undefined = undefined
  /** The `Cache-Control` that the cache added, so that it can be told from the handler's. */
  ownCacheControl: string | undefined = undefined
  /** The `Cache-Status` that the reply had before the cache added to it. */
  upstreamStatus: string | undefined = undefined
  /** Whether the reply has reached its `onSend` hooks. */
  described = false
  /** Whether `kept` is a cached response, which is sent in place of a payload. */
  presenting = false
  /** That response's own `http` setting. */
  storedHttp: CacheControl | undefined = undefined
  /** Whether a remembered tag has made the reply a 304. */
  recalled = false

  constructor (readonly request: FastifyRequest, readonly reply: FastifyReply, readonly route: Route) {}

  get clientLeft (): boolean {
    // An HTTP/2 response leaves that to its stream.
    const raw = this.reply.raw as { destroyed?: boolean, stream?: { destroyed: boolean } }
    return (raw.stream ?? raw).destroyed === true
  }

  /** The view of a named cache, or of the context's own. */
  abstract view (name: string | undefined): RequestView

  /** Tells `dependencies` of all that the request has read so far. */
  abstract recount (dependencies: Dependencies): void

  /** The handler has settled, or the reply has passed its last hook. */
  abstract handled (): void
}

export function exchangeOf (request: FastifyRequest): Exchange | undefined {
  return (request as { [kExchange]?: Exchange | null })[kExchange] ?? undefined
}
