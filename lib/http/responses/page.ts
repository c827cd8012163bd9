// A response as the cache holds it: as the handler left it, before any `onSend` hook. It is part of the stored format,
// and plain JSON so that any codec can carry it.
import type { Body } from '../body.js'

export type HeaderValue = string | string[]

/** The headers that a handler has set, with `null` for one that it removed. */
export type OwnHeaders = ReadonlyArray<readonly [name: string, value: HeaderValue | null]>

/** Which requests a page is right for. */
export interface Fit {
  /** The fingerprint of the route that made it. */
  readonly release: string
  /** What its handler read of the request: see reads/reads.ts. */
  readonly reads: readonly string[]
  /** The text of their values, or "#" and its digest. */
  readonly seen: string
}

export interface Page {
  readonly status: number
  readonly headers: OwnHeaders
  readonly body: string | null
  /** Whether `body` is bytes, in base64. */
  readonly binary: boolean
  readonly etag: string
  /** The directives of the cache that the handler answered from, if its `http` setting is not the route's. */
  readonly http: string | null
  /**
   * What a release that knows nothing of `fit` goes by: request headers, and the values that they had. A page with a
   * `fit` names no headers. Its `varied` is "-", which no request has, if it depends on more than its URL.
   */
  readonly vary: readonly string[]
  readonly varied: string
  readonly fit?: Fit
  /** The handler's own `Age`, in seconds. */
  readonly age?: number
  /** Set if it must not be served once its time is up. */
  readonly neverStale?: true
}

export function storedBody (payload: Body | null | undefined): Pick<Page, 'body' | 'binary'> {
  if (Buffer.isBuffer(payload)) return { body: payload.toString('base64'), binary: true }
  return { body: payload ?? null, binary: false }
}

export function headerIn (headers: OwnHeaders, name: string): string | undefined {
  return headers.find(([other]) => other === name)?.[1]?.toString()
}
