import type { Handle } from '../../cache/handle.js'
import type { Outcome } from '../../cache/read/outcome.js'
import type { Kept } from '../body.js'
import type { CacheControl } from '../cache-control.js'
import type { Variant } from './variants.js'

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

/** A payload that is the very value of a `cachedGet`. */
export interface ServedPayload {
  readonly source: Served
  /** What its bytes are kept under, unless they may differ next time. */
  readonly variant: Variant | undefined
  kept: Kept | undefined
  /** Whether it has gone to the `onSend` hooks. If one of them fails, the next payload is another. */
  sent: boolean
}
