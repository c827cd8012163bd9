// What @fastify/caching does for `reply.etag`, made safe: its own hook answers 304 for a remembered tag on any URL, for any
// method and before authentication. Here a tag belongs to its URL, and is looked up in place of the handler.
import type { FastifyReply, FastifyRequest } from 'fastify'
import { ignore } from '../cache/errors.js'
import type { Handle } from '../cache/handle.js'
import { isOurs, isRead, opaque, tagsIn } from './etag.js'
import { isSuccess, notModified } from './validation.js'

const REPEATED = ['etag', 'cache-control', 'vary', 'expires']
const MAX_LOOKUPS = 8

export class RememberedTags {
  constructor (private readonly cache: Handle) {}

  /** Returns `undefined` if the reply has no tag to remember. */
  remember (request: FastifyRequest, reply: FastifyReply): Promise<void> | undefined {
    const ttl = (reply as { _etagLife?: number })._etagLife
    if (ttl === undefined || ttl <= 0 || !isRead(request) || !isSuccess(reply.statusCode) || !reply.hasHeader('etag')) return undefined
    const headers = REPEATED.filter((name) => reply.hasHeader(name)).map((name) => [name, reply.getHeader(name)])
    // A tag that cannot be remembered, for a URL too long to be a key, only costs a later 304.
    return this.cache.set(keyFor(request, opaque(String(reply.getHeader('etag')))), Object.fromEntries(headers), { ttl }).catch(ignore)
  }

  /** Resolves to whether the reply was made a 304. Returns `undefined` if the request has no tag that could be remembered. */
  recall (request: FastifyRequest, reply: FastifyReply): Promise<boolean> | undefined {
    const condition = request.headers['if-none-match']
    if (condition === undefined || !isRead(request)) return undefined
    const tags = tagsIn(condition).filter((tag) => !isOurs(tag)).slice(0, MAX_LOOKUPS)
    if (tags.length === 0) return undefined
    return this.cache.getMany(tags.map((tag) => keyFor(request, tag))).then((found) => {
      const headers = found.find((one) => one !== undefined) as Record<string, string> | undefined
      if (headers !== undefined) notModified(reply.headers(headers))
      return headers !== undefined
    }, () => false)
  }
}

function keyFor (request: FastifyRequest, tag: string): string[] {
  return ['etag', request.host, request.url, tag]
}
