// The rules for what may be stored. A response is judged as its handler leaves it, and again after the `onSend` hooks.
import { isBody, type Body } from '../body.js'
import { says } from '../cache-control.js'
import { hasUser } from '../credentials.js'
import { httpOf } from '../headers.js'
import { varyOf } from '../vary.js'
import type { Changes } from './changes.js'
import { lifetimeOf, limitingHeader, type Lifetime } from './lifetime.js'
import type { Reason } from './notices.js'
import { headerIn, storedBody, type OwnHeaders, type Page } from './page.js'
import { headersIn, isParsed } from './reads/reads.js'
import type { Watch } from './reads/watch.js'
import type { Asker, RoutePlan } from './route-plan.js'

/** Those that RFC 9110 lets a cache store by default, less 206 and 501. */
const CACHEABLE = new Set([200, 203, 204, 300, 301, 308, 404, 405, 410, 414])

/** Why a response is not stored. */
export interface Refusal {
  readonly reason: Reason
  readonly detail?: string
}

/** What a draft is taken from. */
export interface Scene {
  readonly asker: Asker
  readonly plan: RoutePlan
  readonly changes: Changes
  readonly watch: Watch
}

/** A response as its handler has left it. */
export class Draft {
  readonly status: number
  readonly lifetime: Lifetime
  private readonly headers: OwnHeaders
  private readonly http: string | null
  /** Taken now, since a hook may change a Buffer in place. Unset for a stream. */
  private readonly body: Pick<Page, 'body' | 'binary'> | undefined

  constructor (private readonly scene: Scene, payload: unknown, readonly etag: string) {
    const { asker: { state }, plan, changes, watch } = scene
    const http = httpOf(state)
    this.status = state.reply.statusCode
    this.headers = changes.headers()
    this.http = http === state.route.http ? null : http?.open ?? ''
    this.body = isStorable(payload) ? storedBody(payload) : undefined
    this.lifetime = lifetimeOf(state.reply, this.headers, { ttl: plan.policy.ttl, notFoundTtl: plan.notFoundTtl })
    // CORS varies by origin in its own hook, which runs again on a hit.
    const byHooks = changes.varyBefore.filter((name) => name !== 'origin')
    for (const name of [...byHooks, ...varyOf(headerIn(this.headers, 'vary'))]) {
      if (name !== '*') watch.addHeader(name)
    }
  }

  /** Why no other request may have it. To be asked ahead of the `onSend` hooks. */
  refusalToShare (): Refusal | undefined {
    const { asker: { state: { request, reply } }, plan, changes, watch } = this.scene
    if (this.body === undefined) return { reason: 'form', detail: 'is a stream' }
    // That has run other hooks, which a hit would not.
    if (request.is404) return { reason: 'form', detail: 'comes from reply.callNotFound()' }
    if (changes.addedTrailer) return { reason: 'form', detail: 'has a trailer' }
    if (changes.handlerSetCookie) return { reason: 'cookie' }
    // The handler has authenticated the request itself, which a hit would skip.
    if (!plan.vouched && hasUser(request)) return { reason: 'credentials', detail: 'a "user"' }
    const { obstacle } = watch.findings()
    return this.refusalByHeaders(reply.getHeader('cache-control')) ??
      (obstacle === undefined ? undefined : { reason: 'read', detail: obstacle })
  }

  /** To be asked ahead of the `onSend` hooks. */
  refusalToStore (): Refusal | undefined {
    if (!CACHEABLE.has(this.status)) return { reason: 'status', detail: String(this.status) }
    return this.refusalToShare() ?? this.refusalByTime()
  }

  /** To be asked after the `onSend` hooks. */
  lateRefusal (): Refusal | undefined {
    const { asker: { state }, changes, watch } = this.scene
    const { reply, ownHeaders } = state
    const keepsStatus = reply.statusCode === this.status || reply.statusCode === 304
    if (!keepsStatus) return { reason: 'status', detail: String(reply.statusCode) }
    if (changes.lateHookSetCookie) return { reason: 'cookie' }
    // A hook may name what the handler has read. Compression and CORS name what they have read themselves.
    for (const name of varyOf(reply.getHeader('vary'))) {
      if (name !== 'accept-encoding' && name !== 'origin' && name !== '*') watch.addHeader(name)
    }
    // The cache's own "private" speaks of this request's credentials, not of the response.
    const control = reply.getHeader('cache-control')
    return this.refusalByHeaders(control === ownHeaders.cacheControl ? httpOf(state)?.open : control)
  }

  /** The request headers that the response depends on beyond the route's `vary`. */
  get varyingHeaders (): string[] {
    return headersIn(this.scene.watch.findings().texts.map(([read]) => read))
  }

  /** `vary` is added to the `Vary` that it is sent with. */
  toPage (vary: readonly string[]): Page {
    const { asker, plan, watch } = this.scene
    const { status, etag, http, lifetime: { age, neverStale } } = this
    const named = varyOf(headerIn(this.headers, 'vary'))
    const unnamed = vary.filter((name) => !named.includes(name))
    const fit = plan.fits.describe(watch.findings(), asker.key)
    const dependsOnUrlAlone = fit.reads.length === 0 || (fit.reads.every(isParsed) && !plan.filtersQuery)
    return {
      status,
      headers: unnamed.length === 0 ? this.headers : [...this.headers, ['vary', unnamed.join(', ')]],
      ...this.body as Pick<Page, 'body' | 'binary'>,
      etag,
      http,
      vary: [],
      varied: dependsOnUrlAlone ? '' : '-',
      fit,
      ...age > 0 && { age },
      ...neverStale && { neverStale }
    }
  }

  private refusalByTime (): Refusal | undefined {
    const { asker: { state: { reply } }, plan } = this.scene
    if (this.lifetime.ttl !== 0) return undefined
    if (this.status === 404 && plan.notFoundTtl === 0) return { reason: 'ttl', detail: 'notFoundTtl' }
    return { reason: 'header', detail: limitingHeader(reply, this.headers) }
  }

  private refusalByHeaders (control: unknown): Refusal | undefined {
    const { state: { reply }, partition } = this.scene.asker
    const isPrivate = says(control, 'private') && partition === undefined
    if (says(control, 'no-store') || isPrivate) return { reason: 'private', detail: String(control) }
    const vary = [...this.scene.changes.varyBefore, ...varyOf(reply.getHeader('vary'))]
    return vary.includes('*') ? { reason: 'form', detail: 'has "vary: *"' } : undefined
  }
}

export function isStorable (payload: unknown): payload is Body | null | undefined {
  return payload === null || payload === undefined || isBody(payload)
}
