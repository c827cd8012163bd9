// Answers a request from the response cache, or has its handler make the response for it.
import type { FastifyRequest } from 'fastify'
import { Deferred } from '../../cache/deferred.js'
import type { Outcome } from '../../cache/flights.js'
import { checkPartition, Handle } from '../../cache/handle.js'
import type { LoadContext } from '../../cache/loads.js'
import type { Policy } from '../../cache/policy.js'
import { hit } from '../../cache/read.js'
import { checkTags, entryTags } from '../../cache/tags.js'
import { BYPASS, MISS } from '../cache-status.js'
import { isRead } from '../etag.js'
import type { Exchange } from '../exchange.js'
import { later } from '../later.js'
import type { ResponseSettings } from '../settings.js'
import type { Responses } from './index.js'
import { addVary, fits, present, valuesOf, type Page } from './page.js'
import { Render } from './render.js'
import { sortQuery, splitUrl } from './urls.js'

export interface ResponseRouteOptions extends ResponseSettings {
  readonly partition: ((request: FastifyRequest) => unknown) | undefined
  /** Tells the route from the others that answer the same URL, and from those of other namespaces. */
  readonly identity: string
}

/** One request's attempt. `base` is its key before any `Vary` of the handler's. */
interface Attempt {
  readonly exchange: Exchange
  readonly handler: () => unknown
  readonly partition: string | undefined
  readonly base: string
}

export class ResponseRoute {
  readonly vary: readonly string[]
  readonly sameForAll: boolean
  readonly storedOutside: boolean
  private readonly handle: Handle

  constructor (private readonly responses: Responses, readonly policy: Policy, private readonly options: ResponseRouteOptions) {
    this.vary = options.vary ?? []
    this.sameForAll = options.shared === true
    this.storedOutside = policy.slots.some(({ tier }) => tier.local === undefined)
    this.handle = new Handle(responses.engine, policy, undefined)
  }

  /** The tags that the response has by its route and URL. */
  tagsFor (request: FastifyRequest): string[] {
    const { tags = [], query } = this.options
    const named = checkTags(typeof tags === 'function' ? tags(request) : tags, this.policy.maxKeyLength)
    return [...entryTags(named, undefined), ...this.responses.urlTags(request.url, query)]
  }

  /** Stands in for the route's handler, and returns what that would. */
  answer (exchange: Exchange, handler: () => unknown): unknown {
    const { request, reply } = exchange
    if (!isRead(request)) return handler()
    const { engine, refreshes } = this.responses
    const partition = this.options.partition === undefined ? undefined : checkPartition(this.options.partition(request), `route ${request.routeOptions.url}`, this.policy)
    const credentials = request.headers.authorization !== undefined || request.headers.cookie !== undefined
    const base = this.keyFor(request, partition)
    addVary(reply, this.vary)
    if ((credentials && partition === undefined && !this.sameForAll) || base.length > this.policy.maxKeyLength) {
      exchange.status = BYPASS
      return handler()
    }
    exchange.status = MISS
    exchange.personal ||= partition !== undefined
    const attempt = { exchange, handler, partition, base }
    const refresh = refreshes.claim(request)
    if (refresh?.key === base) {
      const render = new Render(exchange, this, partition, refresh.context)
      render.result.promise.then(refresh.page.resolve, refresh.page.reject)
      return render.run(handler)
    }
    const item = hit(engine, this.policy, base)
    if (item === undefined) return this.read(attempt, base)
    return this.use(attempt, base, { item, tier: this.policy.front?.tier })
  }

  /** No part can run into the next. Starts with a digit, so that the key is its own id. */
  private keyFor (request: FastifyRequest, partition: string | undefined): string {
    const [path, query] = splitUrl(request.url)
    const { host } = request
    return `${host.length} ${host.toLowerCase()} ${path}?${sortQuery(query, this.options.query)}\n${this.options.identity}\n${valuesOf(request, this.vary)}\n${partition === undefined ? '' : JSON.stringify(partition)}`
  }

  private async read (attempt: Attempt, key: string): Promise<unknown> {
    const { request, reply } = attempt.exchange
    const chosen = new Deferred<Render>()
    const loader = (_key: unknown, context: LoadContext<unknown>): Promise<Page | undefined> => {
      const mayAnswerEarly = context.previous !== undefined && this.policy.softTimeout !== Infinity
      if (context.background || mayAnswerEarly) return this.responses.refreshes.start(request, attempt.base, context)
      const render = new Render(attempt.exchange, this, attempt.partition, context)
      chosen.resolve(render)
      return render.result.promise
    }
    // A handler may leave out the body for HEAD, so only GET fills the cache. A failed load is the loader's request's to report.
    const reading = (async () => await this.handle.lookUp(key, { loader: request.method === 'GET' ? loader : null }))().catch(() => undefined)
    const first = await Promise.race([chosen.promise, reading])
    if (!(first instanceof Render)) return later(reply, this.use(attempt, key, first))
    first.reading = reading
    return later(reply, first.run(attempt.handler))
  }

  private use (attempt: Attempt, key: string, outcome: Outcome | undefined): unknown {
    const { exchange, base } = attempt
    const page = outcome?.item?.value as Page | undefined
    if (outcome === undefined || page === undefined) return attempt.handler()
    if (!fits(page, exchange.request)) {
      // The first variant is filed under the base key, and tells which headers choose among the others.
      return key === base ? this.read(attempt, `${base}\n${page.vary.join()}\n${valuesOf(exchange.request, page.vary)}`) : attempt.handler()
    }
    present(exchange, outcome, this.policy)
    exchange.presenting = true
    exchange.reply.send()
    return undefined
  }
}
