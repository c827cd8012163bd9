// What the HTTP side knows of one request. It has a part for each job, and each part names the one file that writes it.
import type { FastifyReply, FastifyRequest } from 'fastify'
import type { Kept } from './body.js'
import type { PayloadUse } from './other-hooks.js'
import { ReplyHeaders } from './reply-headers.js'
import type { PageDependencies } from './responses/dependencies.js'
import type { Recording, ResponseState, UrlWrite } from './response-state.js'
import type { Presentation, RequestView, Served, ServedPayload } from './values/served.js'
import type { Variants } from './values/variants.js'

export const kState = Symbol('fastify-asc.request')

/** What the parts of a request need to know of its route. */
export interface RouteTraits extends Presentation {
  /** Whether some cache has views that must stop working when the request is over. */
  readonly guarded: boolean
  readonly payloadUse: PayloadUse
  readonly variants: Variants
}

/** The payload that the `ETag` describes, with the status that it had. */
export interface Tagged {
  payload: unknown
  readonly status: number
  /** Whether the cache set the tag, and not the handler. */
  readonly ours: boolean
}

/** What tells the cache's own headers from those of the handler. */
export interface OwnHeaders {
  /** The `Cache-Control` that the cache added. */
  cacheControl: string | undefined
  /** The `Cache-Status` that the reply had before the cache added to it. */
  upstreamStatus: string | undefined
}

export abstract class RequestState {
  /** The latest `cachedGet`. Written by values/cached-get.ts. */
  served: Served | undefined = undefined
  /** Set if the payload is the very value of a `cachedGet`. Written by values/payload.ts. */
  servedPayload: ServedPayload | undefined = undefined
  /** Set on a GET or HEAD of a route that caches its response. Written by responses/cached-route.ts. */
  response: ResponseState | undefined = undefined
  /** Set when the handler begins: `null` unless the request writes to a cached URL. Written by route.ts. */
  write: UrlWrite | null | undefined = undefined
  /** What stands for the payload that the `onSend` hooks were given. Written by route.ts. */
  kept: Kept | undefined = undefined
  /** Unset if `If-None-Match` does not apply. Written by validation.ts. */
  tagged: Tagged | undefined = undefined
  /** Written by headers.ts. */
  readonly ownHeaders: OwnHeaders = { cacheControl: undefined, upstreamStatus: undefined }
  /** Whether the reply has reached its `onSend` hooks. Written by route.ts. */
  sending = false
  /** Whether a remembered tag has made the reply a 304. Written by route.ts. */
  recalled = false
  /** Whether the request has used data of one partition or of its own. Written by plugin/view.ts. */
  personal = false
  readonly headers: ReplyHeaders
  /** Whether the method is GET or HEAD. */
  readonly isRead: boolean

  constructor (readonly request: FastifyRequest, readonly reply: FastifyReply, readonly route: RouteTraits) {
    this.headers = new ReplyHeaders(reply)
    this.isRead = request.method === 'GET' || request.method === 'HEAD'
  }

  /** Set while the response is being made for the response cache. */
  get render (): Recording | undefined {
    return this.response?.render
  }

  get clientLeft (): boolean {
    // An HTTP/2 response leaves that to its stream.
    const raw = this.reply.raw as { destroyed?: boolean, stream?: { destroyed: boolean } }
    return (raw.stream ?? raw).destroyed === true
  }

  /** The view of a named cache, or of the context's own. */
  abstract view (name: string | undefined): RequestView

  /** Tells `dependencies` of all that the request has read so far. */
  abstract reportEarlierReads (dependencies: PageDependencies): void

  /** The handler has settled, or the reply has passed its last hook. */
  abstract handled (): void
}

export function stateOf (request: FastifyRequest): RequestState | undefined {
  return (request as { [kState]?: RequestState | null })[kState] ?? undefined
}
