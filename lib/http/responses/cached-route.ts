// Answers a request from the response cache, or has its handler make the response for it.
import type { FastifyRequest } from 'fastify'
import { Deferred } from '../../util/deferred.js'
import { checkPartition, Handle } from '../../cache/handle.js'
import type { LoadContext } from '../../cache/load/load-context.js'
import type { Outcome } from '../../cache/read/outcome.js'
import type { Policy } from '../../cache/settings/policy.js'
import { checkTags, entryTags } from '../../data/tags.js'
import { CacheControl } from '../cache-control.js'
import { BYPASS } from '../cache-status.js'
import { isRead } from '../etag.js'
import type { RequestState } from '../request-state.js'
import { later, run } from '../handler.js'
import type { Handler } from '../internals.js'
import { ResponseState } from '../response-state.js'
import type { Answerer } from '../route.js'
import type { ResponseSettings } from '../settings.js'
import { valuesOf } from '../vary.js'
import type { Responses } from './index.js'
import { fits, present, type Page } from './page.js'
import { Render, type RenderOwner } from './render.js'
import { originalUrlOf, sortUrl } from './urls.js'

export interface ResponseRouteOptions extends Omit<ResponseSettings, 'partition'> {
  readonly partition: ((request: FastifyRequest) => unknown) | undefined
  /** The tags by which changes to the route's `follows` find a response. */
  readonly followTags: (request: FastifyRequest) => readonly string[]
  /** Tells the route from the others that answer the same URL, and from those of other namespaces. */
  readonly identity: string
}

/** One request's attempt. `base` is its key before any `Vary` of the handler's. */
interface Attempt {
  readonly state: RequestState
  readonly handler: Handler
  readonly partition: string | undefined
  readonly base: string
}

export class ResponseRoute implements Answerer, RenderOwner {
  readonly vary: readonly string[]
  readonly sameForAll: boolean
  private readonly handle: Handle
  /** The route as messages name it. Made once, because `routeOptions` is slow. */
  private label: string | undefined
  // A key of three flat parts is far quicker to look up than one of ten, so the outer two are kept.
  private host: string | undefined = undefined
  private keyStart = ''
  private readonly plainKeyEnd: string
  private readonly controls = new Map<string, CacheControl>()

  constructor (private readonly responses: Responses, readonly policy: Policy, private readonly options: ResponseRouteOptions) {
    this.vary = options.vary ?? []
    this.sameForAll = options.shared === true
    this.plainKeyEnd = this.keyEnd('', undefined)
    this.handle = new Handle(responses.engine, policy, undefined)
  }

  /** The tags that the response has by its route and URL. */
  tagsFor (request: FastifyRequest): string[] {
    const { tags = [], query } = this.options
    const named = checkTags(typeof tags === 'function' ? tags(request) : tags, this.policy.maxKeyLength)
    return [...entryTags(named, undefined), ...this.options.followTags(request), ...[request.url, originalUrlOf(request) ?? []].flat().flatMap((url) => this.responses.urlTags(url, query))]
  }

  /** The `http` setting that a page has stored as its directives. There are as many as the app has settings. */
  controlFor (directives: string): CacheControl {
    const control = this.controls.get(directives) ?? new CacheControl({ privacy: directives || undefined })
    this.controls.set(directives, control)
    return control
  }

  answer (state: RequestState, handler: Handler): unknown {
    const { request } = state
    if (!isRead(request)) return run(state, handler)
    const partition = this.partitionOf(request)
    const base = this.keyFor(request, partition)
    const { authorization, cookie, upgrade } = request.headers
    const credentials = authorization !== undefined || cookie !== undefined
    const response = state.response = new ResponseState(this.vary, partition !== undefined)
    if ((credentials && partition === undefined && !this.sameForAll) || upgrade?.toLowerCase() === 'websocket' || base.length > this.policy.maxKeyLength) {
      response.bypass(BYPASS)
      return run(state, handler)
    }
    const refresh = this.responses.refreshes.claim(request)
    if (refresh?.key !== base) return this.find({ state, handler, partition, base }, base)
    const render = new Render(state, this, partition, refresh.context)
    render.result.promise.then(refresh.page.resolve, refresh.page.reject)
    return render.run(handler)
  }

  private partitionOf (request: FastifyRequest): string | undefined {
    const { partition } = this.options
    if (partition === undefined) return undefined
    this.label ??= `route ${request.routeOptions.url}`
    return checkPartition(partition(request), this.label, this.policy)
  }

  /** Part of the stored format. No part can run into the next, and it starts with a digit, so that the key is its own id. */
  private keyFor (request: FastifyRequest, partition: string | undefined): string {
    const { query } = this.options
    const { host } = request
    // A handler can read what `rewriteUrl` has dropped.
    const original = originalUrlOf(request)
    const url = original === undefined ? sortUrl(request.url, query) : `${sortUrl(request.url, query)} ${sortUrl(original, query)}`
    if (host !== this.host) {
      this.host = host
      this.keyStart = [host.length, host.toLowerCase(), ''].join(' ')
    }
    if (partition === undefined && this.vary.length === 0) return this.keyStart + url + this.plainKeyEnd
    return this.keyStart + url + this.keyEnd(valuesOf(request, this.vary), partition)
  }

  private keyEnd (varied: string, partition: string | undefined): string {
    return ['', this.options.identity, varied, partition === undefined ? '' : JSON.stringify(partition)].join('\n')
  }

  private find (attempt: Attempt, key: string): unknown {
    const item = this.handle.memoryItem(key)
    return item === undefined ? this.read(attempt, key) : this.use(attempt, key, { item, tier: this.policy.front?.tier })
  }

  private async read (attempt: Attempt, key: string): Promise<unknown> {
    const { state, partition, base } = attempt
    const { request, reply } = state
    const chosen = new Deferred<Render>()
    const loader = (_key: unknown, context: LoadContext<unknown>): Promise<Page | undefined> => {
      const mayAnswerEarly = context.previous !== undefined && this.policy.softTimeout !== Infinity
      if (context.background || mayAnswerEarly) return this.responses.refreshes.start(request, base, context)
      // A request that has ended no longer knows what its hooks have read.
      if (state.sending || state.clientLeft) throw new Error('the request ended before its handler could run')
      const render = new Render(state, this, partition, context)
      chosen.resolve(render)
      return render.result.promise
    }
    // A handler may leave out the body for HEAD, so only GET fills the cache. A failed load is the loader's request's to report.
    const reading = (async () => await this.handle.lookUp(key, { loader: request.method === 'GET' ? loader : null }))().catch(() => undefined)
    const first = await Promise.race([chosen.promise, reading])
    // The route's `handlerTimeout` may have answered meanwhile.
    if (!(first instanceof Render)) return state.sending ? reply : later(reply, this.use(attempt, key, first))
    first.reading = reading
    return later(reply, first.run(attempt.handler))
  }

  private use (attempt: Attempt, key: string, outcome: Outcome | undefined): unknown {
    const { state, handler, base } = attempt
    const page = outcome?.item?.value as Page | undefined
    if (outcome === undefined || page === undefined) return run(state, handler)
    if (!fits(page, state.request)) {
      // The first variant is filed under the base key, and tells which headers choose among the others.
      return key === base ? this.find(attempt, `${base}\n${page.vary.join()}\n${valuesOf(state.request, page.vary)}`) : run(state, handler)
    }
    present(state, outcome, this)
    state.reply.send()
    return undefined
  }
}
