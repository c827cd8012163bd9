import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import type { Engine } from '../../cache/engine.js'
import { fail, show } from '../../util/errors.js'
import { Handle } from '../../cache/handle.js'
import type { Policy } from '../../cache/settings/policy.js'
import { requireTags } from '../../cache/settings/requirements.js'
import type { Settings } from '../../cache/settings/settings.js'
import { urlTag } from '../../data/tags.js'
import type { CacheStats } from '../../cache/types.js'
import type { ResponseSettings } from '../settings.js'
import type { ResponseCache } from '../types.js'
import { Refreshes } from './refresh.js'
import { localUrl, originalUrlOf, pathNormalizer, sortQuery, splitUrl } from './urls.js'

const WRITES = new Set(['POST', 'PUT', 'PATCH', 'DELETE'])

/** One app's response cache. It opens no layer, and hears no other cache, until a route caches its response. */
export class Responses implements ResponseCache {
  readonly refreshes = new Refreshes()
  private readonly handle: Handle
  private readonly normalize: (path: string) => string
  private readonly sources: Engine[] = []
  /** What the paths of the cached routes start with. */
  private readonly stems = new Set<string>()
  private readonly queryLists = new Map<string, readonly string[] | undefined>()

  constructor (fastify: FastifyInstance, readonly engine: Engine) {
    this.handle = new Handle(engine, engine.addPolicy({}), undefined)
    this.normalize = pathNormalizer(fastify)
  }

  get used (): boolean {
    return this.stems.size > 0
  }

  /** Makes the invalidations of a data cache reach the responses that were built from it. */
  draw (source: Engine): void {
    this.sources.push(source)
    if (this.used) this.engine.dependOn(source)
  }

  addRoute (url: string, settings: Settings, { query }: ResponseSettings): Policy {
    const { ttl, staleWhileRevalidate, staleIfError, refreshAhead, jitter, timeout, softTimeout, maxValueBytes, maxKeyLength, track } = settings
    // A read-only plain layer is a source of data, and has no responses.
    const layers = settings.layers?.filter(({ layer }) => layer.readOnly !== true)
    const policy = this.engine.addPolicy({ layers, ttl, staleWhileRevalidate, staleIfError, refreshAhead, jitter, timeout, softTimeout, maxValueBytes, maxKeyLength, track, changes: settings.changes, follows: settings.follows }, 'independent')
    requireTags(this.engine.label, policy.slots.map(({ tier }) => tier), `the cached response of ${url}`)
    if (!this.used) this.sources.forEach((source) => this.engine.dependOn(source))
    this.stems.add(this.normalize(url.replace(/\/?([:*].*)?$/, '')))
    this.queryLists.set(JSON.stringify(query ?? null), query)
    return policy
  }

  /** The tags by which `clearUrl` finds a response. */
  urlTags (url: string, counted: readonly string[] | undefined): string[] {
    const [path, query] = splitUrl(url)
    const normal = this.normalize(path)
    return [urlTag(normal), urlTag(JSON.stringify([normal, counted, sortQuery(query, counted)]))]
  }

  /** Clears the URL of a request that has changed it. Returns `undefined` if there is nothing to clear. */
  afterWrite (request: FastifyRequest, reply: FastifyReply): Promise<void> | undefined {
    if (!this.used || !WRITES.has(request.method) || reply.statusCode >= 400) return undefined
    const urls = [request.url, originalUrlOf(request) ?? []].flat()
    const paths = urls.map((url) => this.normalize(splitUrl(url)[0]))
    // There is no telling what a rewritten URL would have become for a GET.
    if (urls.length === 1 && ![...this.stems].some((stem) => paths[0]?.startsWith(stem))) return undefined
    return this.engine.invalidator.invalidate({ kind: 'tags', tags: paths.map(urlTag) })
  }

  async clearUrl (url: string): Promise<void> {
    const local = typeof url === 'string' ? localUrl(url).split('#', 1)[0] : undefined
    if (local?.startsWith('/') !== true) throw fail('ASC_ERR_INVALID_KEY', `clearUrl was given ${show(url)}; expected a URL, or a path that starts with "/"`)
    const tags = [...this.queryLists.values()].flatMap((counted) => this.urlTags(local, counted)[local.includes('?') ? 1 : 0] ?? [])
    await this.engine.invalidator.invalidate({ kind: 'tags', tags: [...new Set(tags)] })
  }

  clearTags (tags: readonly string[]): Promise<void> {
    return this.handle.clearTags(tags)
  }

  clearAll (): Promise<void> {
    return this.handle.clearAll()
  }

  stats (): CacheStats {
    return this.engine.stats()
  }
}
