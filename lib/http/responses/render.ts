// One run of a handler whose response is wanted for the cache. The response goes out the usual way, and is taken in passing.
import { now } from '../../util/clock.js'
import { Deferred } from '../../util/deferred.js'
import { ignore } from '../../util/errors.js'
import type { LoadContext } from '../../cache/load/loads.js'
import type { Outcome } from '../../cache/read/outcome.js'
import { says } from '../cache-control.js'
import { cacheStatus } from '../cache-status.js'
import { etagOf } from '../etag.js'
import type { Exchange } from '../exchange.js'
import { run } from '../handler.js'
import { httpOf, setCacheStatus } from '../headers.js'
import type { Handler } from '../internals.js'
import { bodyOf, isBody } from '../values/kept.js'
import { addVary, valuesOf, varyOf } from '../vary.js'
import { Changes, watch } from './changes.js'
import { Dependencies } from './dependencies.js'
import { fits, present, storedBody, type Page } from './page.js'
import type { ResponseRoute } from './cached-route.js'

/** Those that RFC 9110 lets a cache store by default, less 206 and 501. */
const CACHEABLE = new Set([200, 203, 204, 300, 301, 308, 404, 405, 410, 414])

export class Render {
  /** The loader's result: `undefined` for a response that is neither stored nor shared. */
  readonly result = new Deferred<Page | undefined>()
  readonly dependencies: Dependencies
  /** The read that this render loads for, unless it is a background refresh. */
  reading: Promise<Outcome | undefined> | undefined
  private readonly changes: Changes
  private captured = false
  /** The page, until the `onSend` hooks have had their say. */
  private draft: Omit<Page, 'varied'> | undefined

  constructor (
    private readonly exchange: Exchange,
    private readonly route: ResponseRoute,
    private readonly partition: string | undefined,
    private readonly context: LoadContext<unknown>
  ) {
    this.dependencies = new Dependencies(partition, route.storedOutside, route.sameForAll)
    this.changes = new Changes(exchange.reply)
  }

  /** Returns what the handler returns. */
  run (handler: Handler): unknown {
    const { exchange } = this
    const { reply } = exchange
    const giveUp = (): void => this.result.resolve(undefined)
    // A response that goes around the hooks may stay open for hours, and nobody should wait for it.
    watch(reply, 'hijack', giveUp)
    watch(reply.raw, 'writeHead', giveUp)
    exchange.render = this
    exchange.recount(this.dependencies)
    let result: unknown
    // The client may leave, and the handler still answer for those who wait. Only if it does not are they let go.
    reply.raw.once('close', () => {
      Promise.resolve(result instanceof Promise ? result : undefined).catch(ignore).then(() => setImmediate(() => { if (!this.captured) giveUp() }))
    })
    return (result = run(exchange, handler))
  }

  /** Runs before the `onSend` hooks, for any answer but a 5xx. */
  capture (payload: unknown): void {
    const { exchange, changes } = this
    const { request, reply } = exchange
    const again = this.captured
    this.captured = true
    this.draft = undefined
    const headers = changes.headers()
    addVary(reply, changes.varyBefore)
    if (again || !(payload == null || isBody(payload))) return this.result.resolve(undefined)
    const { etag } = exchange.kept ??= { body: undefined, etag: etagOf(payload ?? '') }
    // `callNotFound` has run other hooks, which a hit would not.
    if (!CACHEABLE.has(reply.statusCode) || request.is404 || changes.leftPending || this.forbids(reply.getHeader('cache-control'))) return this.result.resolve(undefined)
    const http = httpOf(exchange)
    this.draft = {
      status: reply.statusCode,
      headers,
      ...storedBody(payload),
      etag,
      http: http === exchange.route.settings.http ? null : http?.open ?? '',
      // CORS varies by origin in its own hook, which runs again on a hit.
      vary: varyOf(reply.getHeader('vary')).filter((name) => name !== 'origin' || headers.some(([changed]) => changed === 'vary'))
    }
  }

  /** Runs before the `onSend` hooks, for a 5xx. Resolves to the payload to send: a stale page's, if one may stand in. */
  async fail (payload: unknown): Promise<unknown> {
    const { exchange } = this
    const again = this.captured
    this.captured = true
    this.draft = undefined
    this.result.reject(new Error(`the handler answered ${exchange.reply.statusCode}`))
    const outcome = again ? undefined : await this.reading
    if (outcome?.stale === undefined || !fits(outcome.item?.value as Page, exchange.request)) return payload
    this.changes.undo()
    present(exchange, outcome, this.route)
    return bodyOf(exchange, '')
  }

  /** Runs after the `onSend` hooks. Resolves when the layers have the page. */
  async finish (): Promise<void> {
    const { exchange, route, context, dependencies } = this
    const page = this.complete()
    const tags = page === undefined ? undefined : await dependencies.tags()
    if (tags === undefined) return this.result.resolve(undefined)
    context.remarks.storeTags = [...tags, ...route.tagsFor(exchange.request)]
    context.remarks.asOf = dependencies.asOf
    this.result.resolve(page)
    const outcome = await this.reading
    if (outcome?.stored === true && outcome.tier === undefined && exchange.route.settings.cacheStatus !== false) {
      setCacheStatus(exchange, cacheStatus(outcome, route.policy, now()))
    }
  }

  /** The page, unless a hook has given the response a cookie or headers that rule it out. */
  private complete (): Page | undefined {
    const { draft, exchange } = this
    const { request, reply } = exchange
    if (draft === undefined || (reply.statusCode !== draft.status && reply.statusCode !== 304) || this.changes.addedCookies) return undefined
    const cacheControl = reply.getHeader('cache-control')
    // The cache's own "private" speaks of this request's credentials, not of the response.
    if (this.forbids(cacheControl === exchange.ownCacheControl ? httpOf(exchange)?.open : cacheControl)) return undefined
    // A hook may name what the handler has read. Compression and CORS name what they have read themselves.
    const late = varyOf(reply.getHeader('vary')).filter((name) => name !== 'accept-encoding' && name !== 'origin')
    const vary = [...new Set([...draft.vary, ...late])].filter((name) => !this.route.vary.includes(name))
    return vary.includes('*') ? undefined : { ...draft, vary, varied: valuesOf(request, vary) }
  }

  private forbids (cacheControl: unknown): boolean {
    return says(cacheControl, 'no-store') || (says(cacheControl, 'private') && this.partition === undefined)
  }
}
