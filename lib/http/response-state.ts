// The response cache's part in one request: all that the rest of http/ knows of it. responses/ calls the methods.
import type { Kept } from './body.js'
import type { CacheControl } from './cache-control.js'
import { MISS } from './cache-status.js'
import type { PageDependencies } from './responses/dependencies.js'

/** A run of the handler whose response is wanted for the cache. */
export interface Recording {
  readonly dependencies: PageDependencies
  /** The request has used a cache in the partition that `setting` gives it. */
  usePartitionOf (cache: string, setting: unknown): void
  /** Runs before the `onSend` hooks, but not for a 5xx. Returns what stands for the payload, unless it is a stream. */
  capture (payload: unknown): Kept | undefined
  /** Runs before the `onSend` hooks, for a 5xx. Resolves once a stale page is shown, or none will be. */
  fail (payload: unknown): Promise<void>
  /** Runs after the `onSend` hooks. Resolves when the layers have the page. */
  finish (): Promise<void>
}

/** A POST, PUT, PATCH or DELETE whose URL may have cached responses. */
export interface UrlWrite {
  /** Returns what the handler returns. */
  run (handler: () => unknown): unknown
  /** Runs after the `onSend` hooks. Returns `undefined` if there is nothing to wait for. */
  beforeAnswer (): Promise<void> | undefined
}

/** A cached response, which is sent in place of a payload. */
export interface Shown {
  readonly kept: Kept
  /** Its own `http` setting, if that is not the route's. */
  readonly http: CacheControl | undefined
  /** The `Cache-Control` that its handler set. */
  readonly cacheControl: string | undefined
}

export class ResponseState {
  /** For `Cache-Status`. */
  status = MISS
  bypassed = false
  render: Recording | undefined = undefined
  shown: Shown | undefined = undefined
  /** That of what is shown, in seconds. */
  age = 0

  /** `vary`: the request headers that the route's key has. `partitioned`: the response is one partition's. */
  constructor (readonly vary: readonly string[], readonly partitioned: boolean) {}

  /** The handler answers, and the cache neither reads nor stores. */
  bypass (status: string): void {
    this.status = status
    this.bypassed = true
  }

  record (render: Recording): void {
    this.render = render
  }

  show (shown: Shown, status: string, age: number): void {
    this.shown = shown
    this.age = age
    this.status = status
  }

  /** A hook failed, and an error is sent in place of what was shown. */
  withdraw (): void {
    this.shown = undefined
  }
}
