// One run of a handler whose response is wanted for the cache. The response goes out the usual way, and is taken in passing.
import type { FastifyRequest } from 'fastify'
import { now } from '../../util/clock.js'
import { Deferred } from '../../util/deferred.js'
import { ignore } from '../../util/errors.js'
import type { LoadContext } from '../../cache/load/load-context.js'
import type { Outcome } from '../../cache/read/outcome.js'
import { isBody, Kept, type Body } from '../body.js'
import { says } from '../cache-control.js'
import { cacheStatus } from '../cache-status.js'
import { etagOf } from '../etag.js'
import type { RequestState } from '../request-state.js'
import { run } from '../handler.js'
import { httpOf, setCacheStatus } from '../headers.js'
import type { Handler } from '../internals.js'
import { keepDraft } from '../page-body.js'
import type { Recording } from '../response-state.js'
import { addVary, valuesOf, varyOf } from '../vary.js'
import { Changes, watch } from './changes.js'
import { PageDependencies } from './dependencies.js'
import { fits, present, storedBody, type Page, type PageOwner } from './page.js'

/** Those that RFC 9110 lets a cache store by default, less 206 and 501. */
const CACHEABLE = new Set([200, 203, 204, 300, 301, 308, 404, 405, 410, 414])

/** What a render needs of its route. */
export interface RenderOwner extends PageOwner {
  readonly vary: readonly string[]
  readonly sameForAll: boolean
  tagsFor (request: FastifyRequest): string[]
}

export class Render implements Recording {
  /** The loader's result: `undefined` for a response that is neither stored nor shared. */
  readonly result = new Deferred<Page | undefined>()
  readonly dependencies: PageDependencies
  /** The read that this render loads for, unless it is a background refresh. */
  reading: Promise<Outcome | undefined> | undefined
  private readonly changes: Changes
  private captured = false
  /** The page, until the `onSend` hooks have had their say. */
  private draft: Omit<Page, 'varied'> | undefined

  constructor (
    private readonly state: RequestState,
    private readonly route: RenderOwner,
    private readonly partition: string | undefined,
    private readonly context: LoadContext<unknown>
  ) {
    this.dependencies = new PageDependencies(context.hints.dependencies, partition, route.sameForAll)
    this.changes = new Changes(state.reply)
  }

  /** Returns what the handler returns. */
  run (handler: Handler): unknown {
    const { state } = this
    const { reply } = state
    const giveUp = (): void => this.result.resolve(undefined)
    // A response that goes around the hooks may stay open for hours, and nobody should wait for it.
    watch(reply, 'hijack', giveUp)
    watch(reply.raw, 'writeHead', giveUp)
    state.response?.record(this)
    state.reportEarlierReads(this.dependencies)
    let result: unknown
    // The client may leave, and the handler still answer for those who wait. Only if it does not are they let go.
    reply.raw.once('close', () => {
      Promise.resolve(result instanceof Promise ? result : undefined).catch(ignore).then(() => setImmediate(() => { if (!this.captured) giveUp() }))
    })
    return (result = this.dependencies.ofLoad.run(() => run(state, handler)))
  }

  capture (payload: unknown): Kept | undefined {
    const { state, changes } = this
    const { reply } = state
    const again = this.captured
    this.captured = true
    this.draft = undefined
    const headers = changes.headers()
    addVary(reply, changes.varyBefore)
    const served = state.servedPayload?.kept
    if (again || !(payload == null || isBody(payload))) {
      this.result.resolve(undefined)
      return served
    }
    const etag = served?.etag ?? etagOf(payload ?? '')
    this.makeDraft(payload, headers, etag)
    return this.draft === undefined ? new Kept(undefined, etag) : Kept.draft(payload, etag)
  }

  private makeDraft (payload: Body | null | undefined, headers: Page['headers'], etag: string): void {
    const { state, changes } = this
    const { request, reply } = state
    // `callNotFound` has run other hooks, which a hit would not.
    if (!CACHEABLE.has(reply.statusCode) || request.is404 || changes.leftPending || this.forbids(reply.getHeader('cache-control'))) return this.result.resolve(undefined)
    const http = httpOf(state)
    this.draft = {
      status: reply.statusCode,
      headers,
      ...storedBody(payload),
      etag,
      http: http === state.route.http ? null : http?.open ?? '',
      // CORS varies by origin in its own hook, which runs again on a hit.
      vary: varyOf(reply.getHeader('vary')).filter((name) => name !== 'origin' || headers.some(([changed]) => changed === 'vary'))
    }
  }

  async fail (): Promise<void> {
    const { state } = this
    const again = this.captured
    this.captured = true
    this.draft = undefined
    this.result.reject(new Error(`the handler answered ${state.reply.statusCode}`))
    const outcome = again ? undefined : await this.reading
    if (outcome?.stale === undefined || !fits(outcome.item?.value as Page, state.request)) return
    this.changes.undo()
    present(state, outcome, this.route)
  }

  async finish (): Promise<void> {
    const { state, route, context, dependencies } = this
    const page = this.complete()
    if (page === undefined || await dependencies.objection() !== undefined) return this.result.resolve(undefined)
    const { userTags, tags } = dependencies.ofLoad
    context.hints.storeTags = [...userTags, ...tags, ...route.tagsFor(state.request)]
    this.result.resolve(page)
    const outcome = await this.reading
    keepDraft(state.kept, outcome?.item, state.route)
    if (outcome?.stored === true && outcome.tier === undefined && state.route.cacheStatus !== false) {
      setCacheStatus(state, cacheStatus(outcome, route.policy, now()))
    }
  }

  /** The page, unless a hook has given the response a cookie or headers that rule it out. */
  private complete (): Page | undefined {
    const { draft, state } = this
    const { request, reply } = state
    if (draft === undefined || (reply.statusCode !== draft.status && reply.statusCode !== 304) || this.changes.addedCookies) return undefined
    const cacheControl = reply.getHeader('cache-control')
    // The cache's own "private" speaks of this request's credentials, not of the response.
    if (this.forbids(cacheControl === state.ownHeaders.cacheControl ? httpOf(state)?.open : cacheControl)) return undefined
    // A hook may name what the handler has read. Compression and CORS name what they have read themselves.
    const late = varyOf(reply.getHeader('vary')).filter((name) => name !== 'accept-encoding' && name !== 'origin')
    const vary = [...new Set([...draft.vary, ...late])].filter((name) => !this.route.vary.includes(name))
    return vary.includes('*') ? undefined : { ...draft, vary, varied: valuesOf(request, vary) }
  }

  private forbids (cacheControl: unknown): boolean {
    return says(cacheControl, 'no-store') || (says(cacheControl, 'private') && this.partition === undefined)
  }
}
