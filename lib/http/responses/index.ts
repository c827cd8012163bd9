// One app's response cache: sets up the routes that cache their responses, and clears them.
import type { FastifyInstance, FastifyRequest, FastifySchema } from 'fastify'
import type { Engine } from '../../cache/engine.js'
import { checkPartition, Handle } from '../../cache/handle.js'
import type { Policy } from '../../cache/settings/policy.js'
import { requireTags } from '../../cache/settings/requirements.js'
import type { LayerChoice, Settings } from '../../cache/settings/settings.js'
import type { CacheStats } from '../../cache/types.js'
import { checkTags, entryTags } from '../../data/tags.js'
import { fail, show, type AscError } from '../../util/errors.js'
import { says, type CacheControl } from '../cache-control.js'
import type { RequestState } from '../request-state.js'
import type { WriteListener } from '../route.js'
import type { ResponseSettings } from '../settings.js'
import type { ResponseCache } from '../types.js'
import { ResponseRoute } from './cached-route.js'
import { fingerprintOf } from './fingerprint.js'
import { Fits } from './fit.js'
import { PageKeys } from './key.js'
import { Notices } from './notices.js'
import { QueryRule } from './query.js'
import { Refreshes } from './refresh.js'
import { UrlTags } from './url-tags.js'
import { localUrl } from './urls.js'
import { Write } from './write.js'

const WRITES = new Set(['POST', 'PUT', 'PATCH', 'DELETE'])

/** The settings of a route or its context that its responses go by. */
const INHERITED = [
  'ttl', 'staleWhileRevalidate', 'staleIfError', 'refreshAhead', 'jitter', 'timeout', 'softTimeout', 'maxValueBytes',
  'maxKeyLength', 'track', 'changes', 'follows'
] as const

/** A route that caches its response, as the plugin has compiled it. */
export interface CachedRouteOptions {
  readonly server: FastifyInstance
  readonly url: string
  readonly schema: FastifySchema | undefined
  readonly bothSlashes: boolean
  readonly constrained: boolean
  /** Tells the route from the others that answer the same URL, and from those of other namespaces. */
  readonly identity: string
  readonly settings: Settings & { readonly http?: CacheControl }
  readonly response: ResponseSettings
  /** Whether the route states `response` itself. */
  readonly stated: boolean
}

/** It opens no layer, and hears no other cache, until a route caches its response or the app clears one. */
export class Responses implements ResponseCache, WriteListener {
  private readonly refreshes = new Refreshes()
  private readonly handle: Handle
  private readonly urls: UrlTags
  private readonly sources: Engine[] = []
  /** A GET route and its HEAD route speak with one voice. */
  private readonly notices = new Map<string, Notices>()
  private used = false

  constructor (fastify: FastifyInstance, readonly engine: Engine) {
    this.handle = new Handle(engine, engine.addPolicy({}), undefined)
    this.urls = new UrlTags(fastify)
  }

  /** Makes the invalidations of a data cache reach the responses that were built from it. */
  draw (source: Engine): void {
    this.sources.push(source)
    if (this.used) this.engine.dependOn(source)
  }

  addRoute (options: CachedRouteOptions): ResponseRoute {
    const { url, identity, settings, response } = options
    const { vary = [], tags = [], partition, shared = false } = response
    const policy = this.policyFor(url, settings)
    const withoutStale = { ...settings, staleWhileRevalidate: 0, staleIfError: 0, softTimeout: Infinity }
    const freshPolicy = policy.grace === 0 ? policy : this.policyFor(url, withoutStale)
    const filtersQuery = response.query !== undefined || response.ignoreQuery !== undefined
    const query = filtersQuery ? new QueryRule(response.query, response.ignoreQuery) : undefined
    const path = { query, bothSlashes: options.bothSlashes, constrained: options.constrained }
    const notices = this.noticesFor(`GET ${url}`, identity)
    const hindrance = options.stated ? hindranceOf(options, policy) : undefined
    const label = `route ${url}`
    if (hindrance !== undefined) notices.neverCached(hindrance)
    if (!this.used) this.sources.forEach((source) => this.engine.dependOn(source))
    this.used = true
    this.urls.add(url, path)

    const tagsFor = (request: FastifyRequest): string[] => {
      const named = checkTags(typeof tags === 'function' ? tags(request) : tags, policy.maxKeyLength)
      const followed = this.engine.following.tagsFor(settings.changes, settings.follows ?? [], request)
      return [...entryTags(named, undefined), ...followed, ...this.urls.ofPage(request, path)]
    }
    return new ResponseRoute({
      policy,
      handle: new Handle(this.engine, policy, undefined),
      freshHandle: new Handle(this.engine, freshPolicy, undefined),
      keys: new PageKeys(identity, vary, query),
      fits: new Fits(releaseOf(options), settings.version !== undefined, policy.maxKeyLength),
      notices,
      vary,
      filtersQuery,
      vouched: shared || partition !== undefined,
      sameForAll: shared,
      notFoundTtl: settings.notFoundTtl,
      partitionOf: partition && ((request) => checkPartition(partition(request), label, policy)),
      partitionSetting: partition,
      tagsFor
    }, this.refreshes)
  }

  /** For a route that states `response` and answers neither GET nor HEAD. */
  addUncacheable (method: string, url: string): void {
    this.noticesFor(`${method} ${url}`, '').neverCached('only GET is cached. Use a cache for its data instead')
  }

  /**
   * Lets an app that caches no response clear those of other apps in these layers. A layer that keeps bare values has
   * no responses, and neither has this app's memory.
   */
  reach (layers: readonly LayerChoice[] = []): void {
    const { engine } = this
    if (this.used || engine.lifecycle.closed) return
    const isNew = ({ layer }: LayerChoice): boolean => engine.stack.tiers.every((tier) => tier.layer !== layer)
    const shared = layers.filter(({ layer }) => layer.bare !== true && layer.local !== true)
    if (shared.some(isNew)) engine.addPolicy({ layers: shared }, 'independent')
  }

  writeOf ({ request, reply }: RequestState): Write | undefined {
    if (!this.used || !WRITES.has(request.method)) return undefined
    const tags = this.urls.ofWrite(request)
    if (tags.length === 0) return undefined
    return new Write(reply, () => this.engine.invalidator.invalidate({ kind: 'tags', tags }))
  }

  async clearUrl (url: string): Promise<void> {
    const local = typeof url === 'string' ? localUrl(url).split('#', 1)[0] : undefined
    if (local?.startsWith('/') !== true) {
      const expected = 'expected a URL, or a path that starts with "/"'
      throw fail('ASC_ERR_INVALID_KEY', `clearUrl was given ${show(url)}; ${expected}`)
    }
    await this.engine.invalidator.invalidate({ kind: 'tags', tags: this.urls.ofUrl(local) }).catch(unlessUntagged)
  }

  async clearTags (tags: readonly string[]): Promise<void> {
    await this.handle.clearTags(tags).catch(unlessUntagged)
  }

  clearAll (): Promise<void> {
    return this.handle.clearAll()
  }

  stats (): CacheStats {
    return this.engine.stats()
  }

  private policyFor (url: string, settings: Settings): Policy {
    const inherited = Object.fromEntries(INHERITED.map((name) => [name, settings[name]]))
    // A read-only plain layer is a source of data, and has no responses.
    const layers = settings.layers?.filter(({ layer }) => layer.readOnly !== true)
    const policy = this.engine.addPolicy({ ...inherited, layers }, 'independent')
    requireTags(this.engine.label, policy.slots.map(({ tier }) => tier), `the cached response of ${url}`)
    return policy
  }

  private noticesFor (route: string, identity: string): Notices {
    const notices = this.notices.get(route + identity) ?? new Notices(this.engine.faults.logger, route)
    this.notices.set(route + identity, notices)
    return notices
  }
}

/** A layer that knows nothing of tags cannot hold a response. */
function unlessUntagged (error: AscError): void {
  if (error.code !== 'ASC_ERR_LAYER_UNSUPPORTED') throw error
}

function releaseOf ({ server, schema, settings: { version }, response }: CachedRouteOptions): string {
  const { vary = [], query, ignoreQuery, tags = [], shared = false, partition } = response
  return fingerprintOf(server, schema, { version, vary, query, ignoreQuery, tags, shared, partition })
}

/** Why no response of the route can ever be stored. */
function hindranceOf ({ settings, response }: CachedRouteOptions, policy: Policy): string | undefined {
  const control = settings.http?.open
  if (policy.slots.every(({ ttl }) => ttl === 0)) return 'none of its "layers" keeps anything'
  if (policy.ttl === 0 && !settings.notFoundTtl) return 'its "ttl" is 0'
  if (says(control, 'no-store')) return 'its "http" setting says "no-store"'
  const isPrivate = says(control, 'private') && response.partition === undefined
  return isPrivate ? 'its "http" setting says "private", and it has no "response.partition"' : undefined
}
