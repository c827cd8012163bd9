// One run of a handler whose response is wanted for the cache. The response goes out the usual way, and is taken in passing.
import type { FastifyReply } from 'fastify'
import { Deferred } from '../../cache/deferred.js'
import { ignore } from '../../cache/errors.js'
import type { Outcome } from '../../cache/flights.js'
import type { LoadContext } from '../../cache/loads.js'
import { says } from '../cache-control.js'
import { cacheStatus } from '../cache-status.js'
import { etagOf } from '../etag.js'
import type { Exchange } from '../exchange.js'
import { pendingCookiesOf } from '../internals.js'
import { isBody } from '../kept.js'
import { Dependencies } from './dependencies.js'
import { fits, present, valuesOf, varyOf, type HeaderValue, type Page } from './page.js'
import type { ResponseRoute } from './route.js'

/** Those that RFC 9110 lets a cache store by default, less 501. */
const CACHEABLE = new Set([200, 203, 204, 300, 301, 308, 404, 405, 410, 414])
const PER_MESSAGE = new Set(['content-length', 'date', 'age', 'connection', 'keep-alive', 'transfer-encoding', 'set-cookie', 'cache-status'])

export class Render {
  /** The loader's result: `undefined` for a response that is neither stored nor shared. */
  readonly result = new Deferred<Page | undefined>()
  readonly dependencies: Dependencies
  /** The read that this render loads for, unless it is a background refresh. */
  reading: Promise<Outcome | undefined> | undefined
  private readonly headersBefore: Record<string, HeaderValue | undefined>
  private readonly cookiesBefore: string[]
  private readonly pendingCookies: Map<string, unknown>
  private captured = false
  private page: Page | undefined

  constructor (
    private readonly exchange: Exchange,
    private readonly route: ResponseRoute,
    private readonly partition: string | undefined,
    private readonly context: LoadContext<unknown>
  ) {
    const { reply } = exchange
    this.dependencies = new Dependencies(partition, route.storedOutside, route.sameForAll)
    this.headersBefore = structuredClone(reply.getHeaders())
    this.cookiesBefore = cookiesOf(reply)
    this.pendingCookies = new Map(pendingCookiesOf(reply))
  }

  /** Returns what the handler returns. */
  run (handler: () => unknown): unknown {
    const { exchange } = this
    const { reply } = exchange
    const giveUp = (): void => this.result.resolve(undefined)
    const { hijack } = reply
    reply.hijack = () => {
      giveUp()
      return hijack.call(reply)
    }
    exchange.render = this
    exchange.recount(this.dependencies)
    let result: unknown
    // The client may leave, and the handler still answer for those who wait. Only if it does not are they let go.
    const closed = (): void => {
      if (reply.raw.headersSent || !(result instanceof Promise)) return giveUp()
      result.catch(ignore).then(() => setImmediate(() => { if (!this.captured) giveUp() }))
    }
    try {
      return (result = handler())
    } finally {
      if (reply.raw.destroyed) closed()
      else reply.raw.once('close', closed)
    }
  }

  /** Runs before the `onSend` hooks. Resolves to the payload to send, which is a stale page's if the handler has failed. */
  async capture (payload: unknown): Promise<unknown> {
    const { exchange } = this
    const { request, reply } = exchange
    const again = this.captured
    this.captured = true
    this.page = undefined
    if (reply.statusCode >= 500) return await this.fail(payload, again)
    const changedCookie = [...pendingCookiesOf(reply) ?? []].some(([name, cookie]) => this.pendingCookies.get(name) !== cookie)
    if (again || changedCookie || !(payload == null || isBody(payload))) return payload
    const headers = this.changedHeaders()
    // CORS varies by origin in its own hook, which runs again on a hit.
    const vary = varyOf(reply.getHeader('vary'))
      .filter((name) => (name !== 'origin' || headers.some(([changed]) => changed === 'vary')) && !this.route.vary.includes(name))
    exchange.kept ??= { body: undefined, etag: etagOf(payload ?? '') }
    const body = typeof payload === 'string' || payload == null ? payload ?? null : Buffer.from(payload)
    this.page = { status: reply.statusCode, headers, body, etag: exchange.kept.etag, vary, varied: valuesOf(request, vary) }
    return payload
  }

  /** Runs after the `onSend` hooks, which may have added a cookie. Resolves when the layers have the page. */
  async finish (): Promise<void> {
    const { exchange, page, route, context, dependencies } = this
    const tags = page !== undefined && this.mayBeShared(page) ? await dependencies.tags() : undefined
    if (tags === undefined) return this.result.resolve(undefined)
    context.remarks.storeTags = [...tags, ...route.tagsFor(exchange.request)]
    context.remarks.asOf = dependencies.asOf
    this.result.resolve(page)
    const outcome = await this.reading
    if (outcome?.stored === true && outcome.tier === undefined && exchange.route.settings.cacheStatus !== false) {
      exchange.reply.header('cache-status', cacheStatus(outcome, route.policy))
    }
  }

  private async fail (payload: unknown, again: boolean): Promise<unknown> {
    const { exchange } = this
    const { request, reply } = exchange
    this.result.reject(new Error(`the handler answered ${reply.statusCode}`))
    const outcome = again ? undefined : await this.reading
    if (outcome?.stale === undefined || !fits(outcome.item?.value as Page, request)) return payload
    for (const [name] of this.changedHeaders()) {
      const before = this.headersBefore[name]
      if (before === undefined) reply.removeHeader(name)
      else reply.header(name, before)
    }
    return present(exchange, outcome, this.route.policy) ?? ''
  }

  private changedHeaders (): Array<[string, HeaderValue | null]> {
    const after = this.exchange.reply.getHeaders()
    return Object.keys({ ...this.headersBefore, ...after })
      .filter((name) => !PER_MESSAGE.has(name) && JSON.stringify(after[name]) !== JSON.stringify(this.headersBefore[name]))
      .map((name) => [name, after[name] ?? null])
  }

  private mayBeShared (page: Page): boolean {
    const { reply, route, ownCacheControl } = this.exchange
    const header = reply.getHeader('cache-control')
    // The cache's own "private" speaks of this request's credentials, not of the response.
    const cacheControl = header === ownCacheControl ? route.settings.http?.open : header
    if (says(cacheControl, 'no-store') || (says(cacheControl, 'private') && this.partition === undefined)) return false
    if (!CACHEABLE.has(page.status) || (reply.statusCode !== page.status && reply.statusCode !== 304)) return false
    return !varyOf(reply.getHeader('vary')).includes('*') && !this.addedCookies()
  }

  /** Cookies that hooks set before the handler are set again on a hit. Any other may belong with the body. */
  private addedCookies (): boolean {
    const added = cookiesOf(this.exchange.reply).filter((cookie) => !this.cookiesBefore.includes(cookie))
    return added.length > this.pendingCookies.size
  }
}

function cookiesOf (reply: FastifyReply): string[] {
  return [reply.getHeader('set-cookie') ?? []].flat().map(String)
}
