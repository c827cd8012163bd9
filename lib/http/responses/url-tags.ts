// The tags by which a write or `clearUrl` finds the pages of a URL. A page has one for its path and one for its path
// with its query, in each spelling that a client or another release may name. They are part of the stored format:
//
//   u/users                            the path
//   u["/users",null,"a=1"]             the path, the route's `response.query`, and the query
import type { FastifyInstance, FastifyRequest } from 'fastify'
import { urlTag } from '../../data/tags.js'
import { rewriterOf } from '../internals.js'
import { CachedPaths, type CachedPath } from './cached-paths.js'
import { shortened } from './key.js'
import { normalQuery, sortQuery } from './query.js'
import { EVERY_SPELLING, normalPath, originalUrlOf, spellingOf, splitUrl, type Spelling } from './urls.js'

export class UrlTags {
  private readonly spelling: Spelling
  private readonly paths: CachedPaths
  private readonly routes: CachedPath[] = []
  private readonly rewrite: ReturnType<typeof rewriterOf>

  constructor (private readonly fastify: FastifyInstance) {
    this.spelling = spellingOf(fastify)
    this.paths = new CachedPaths(this.spelling)
    this.rewrite = rewriterOf(fastify)
  }

  add (pattern: string, route: CachedPath): void {
    this.paths.add(pattern, route)
    this.routes.push(route)
  }

  ofPage (request: FastifyRequest, route: CachedPath): string[] {
    return urlsOf(request).flatMap((url) => {
      const [path, query] = splitUrl(url)
      return [...this.pathTags(path, route), ...this.queryTags(path, query, route)]
    })
  }

  /** What a write clears. Empty unless a GET of its URL could reach a cached route. */
  ofWrite (request: FastifyRequest): string[] {
    const urls = urlsOf(request)
    const reached = this.rewrite === undefined ? urls : [...urls, this.rewriteAsGet(request)]
    const routes = reached.flatMap((url) => this.routesOf(splitUrl(url)[0]))
    return distinct(routes.flatMap((route) => urls.flatMap((url) => this.pathTags(splitUrl(url)[0], route))))
  }

  /** What `clearUrl` clears. */
  ofUrl (url: string): string[] {
    const [path, query] = splitUrl(url)
    const routes = this.routesOf(path)
    // The page is another app's, or the URL is one that `rewriteUrl` changes. Its route may have any settings.
    if (routes.length === 0) return distinct(EVERY_SPELLING.map((spelling) => tagOf(normalPath(path, spelling))))
    if (!url.includes('?')) return distinct(routes.flatMap((route) => this.pathTags(path, route)))
    const possible = this.rewrite === undefined ? routes : this.routes
    return distinct(possible.flatMap((route) => this.queryTags(path, query, route)))
  }

  private routesOf (path: string): CachedPath[] {
    const routes = this.paths.find(path)
    if (routes.length === 0 || routes.some(({ constrained }) => constrained)) return routes
    // The router knows what each parameter may hold. It takes only encoded paths, which `clearUrl` need not give.
    const isRefused = /^[\w/.~-]*$/.test(path) && this.fastify.findRoute({ method: 'GET', url: path }) === null
    return isRefused ? [] : routes
  }

  private rewriteAsGet ({ raw, originalUrl }: FastifyRequest): string {
    try {
      return String(this.rewrite?.(Object.create(raw, { method: { value: 'GET' }, url: { value: originalUrl } })))
    } catch {
      return originalUrl
    }
  }

  private pathsOf (path: string, { bothSlashes }: CachedPath): string[] {
    const normal = normalPath(path, this.spelling)
    if (!bothSlashes || this.spelling.ignoresTrailingSlash) return [normal]
    return [normal, normal.endsWith('/') ? normal.slice(0, -1) : `${normal}/`]
  }

  private pathTags (path: string, route: CachedPath): string[] {
    return this.pathsOf(path, route).map(tagOf)
  }

  private queryTags (path: string, query: string, route: CachedPath): string[] {
    const queries = distinct([sortQuery(query, route.query), normalQuery(query, route.query)])
    return this.pathsOf(path, route).flatMap((normal) => {
      return queries.map((text) => tagOf(JSON.stringify([normal, route.query?.counted, text])))
    })
  }
}

function urlsOf (request: FastifyRequest): string[] {
  const original = originalUrlOf(request)
  return original === undefined ? [request.url] : [request.url, original]
}

function tagOf (text: string): string {
  return urlTag(shortened(text))
}

function distinct (texts: readonly string[]): string[] {
  return [...new Set(texts)]
}
