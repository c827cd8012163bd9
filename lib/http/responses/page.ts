import type { FastifyRequest } from 'fastify'
import { now } from '../../util/clock.js'
import type { Item } from '../../data/item.js'
import type { Outcome } from '../../cache/read/outcome.js'
import type { Policy } from '../../cache/settings/policy.js'
import type { Body } from '../body.js'
import type { CacheControl } from '../cache-control.js'
import { cacheStatus } from '../cache-status.js'
import { pageBody } from '../page-body.js'
import type { RequestState } from '../request-state.js'
import { addVary, namesIn, valuesOf } from '../vary.js'

export type HeaderValue = string | string[]

/**
 * A response as the cache holds it: as the handler left it, before any `onSend` hook. Part of the stored format, and plain
 * JSON so that any codec can carry it.
 */
export interface Page {
  readonly status: number
  /** Those that the handler set, and `null` for one that it removed. */
  readonly headers: ReadonlyArray<readonly [name: string, value: HeaderValue | null]>
  readonly body: string | null
  /** Whether `body` is bytes, in base64. */
  readonly binary: boolean
  readonly etag: string
  /** The directives of the cache that the handler answered from, if its `http` setting is not the route's. */
  readonly http: string | null
  /** The request headers that its `Vary` names beyond the route's own, and the values that they had. */
  readonly vary: readonly string[]
  readonly varied: string
}

/** What presenting a page needs of its route. */
export interface PageOwner {
  readonly policy: Policy
  /** The `http` setting that a page has stored as its directives. */
  controlFor (directives: string): CacheControl
}

export function storedBody (payload: Body | null | undefined): Pick<Page, 'body' | 'binary'> {
  return Buffer.isBuffer(payload) ? { body: payload.toString('base64'), binary: true } : { body: payload ?? null, binary: false }
}

export function fits (page: Page, request: FastifyRequest): boolean {
  return page.varied === '' || page.varied === valuesOf(request, page.vary)
}

/** Makes the reply that of the outcome's page. The body waits in `state.response`. */
export function present (state: RequestState, outcome: Outcome, owner: PageOwner): void {
  const { reply, route } = state
  const item = outcome.item as Item
  const { status, headers, http } = item.value as Page
  reply.code(status)
  let cacheControl: string | undefined
  // V8 is slow to iterate over frozen arrays.
  for (let index = 0; index < headers.length; index++) {
    const { 0: name, 1: value } = headers[index] as Page['headers'][number]
    if (name === 'cache-control') cacheControl = value?.toString()
    if (value === null) reply.removeHeader(name)
    else if (name === 'vary') addVary(reply, namesIn(value))
    else reply.header(name, typeof value === 'string' ? value : [...value])
  }
  const time = now()
  const age = Math.floor((time - item.loadedAt) / 1000)
  const shown = { kept: pageBody(item, route), http: http === null ? undefined : owner.controlFor(http), cacheControl }
  state.response?.show(shown, cacheStatus(outcome, owner.policy, time), age)
}
