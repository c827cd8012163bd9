// What @fastify/caching does for `reply.etag`, made safe: its own hook answers 304 for a remembered tag on any URL, for any
// method and before authentication. Here a tag belongs to its URL, and is looked up in place of the handler.
import type { FastifyRequest } from 'fastify'
import { ignore } from '../util/errors.js'
import type { Handle } from '../cache/handle.js'
import { isOurs, isRead, opaque, tagsIn } from './etag.js'
import type { RequestState } from './request-state.js'
import { isSuccess } from './validation.js'
import { valuesOf, varyOf } from './vary.js'

const REPEATED = ['etag', 'cache-control', 'vary', 'expires']
const MAX_LOOKUPS = 8

interface Remembered {
  readonly headers: Record<string, string>
  /** The values of the request headers that `Vary` names. */
  readonly varied: string
}

export class RememberedTags {
  constructor (private readonly cache: Handle) {}

  /** Returns `undefined` if the reply has no tag to remember. */
  remember ({ request, reply, response }: RequestState): Promise<void> | undefined {
    const ttl = (reply as { _etagLife?: number })._etagLife
    if (ttl === undefined || ttl <= 0 || !isRead(request) || !isSuccess(reply.statusCode) || !reply.hasHeader('etag')) return undefined
    // A cached response answers for its own tag, which must go when the response is cleared.
    if (response?.bypassed === false) return undefined
    const headers = Object.fromEntries(REPEATED.filter((name) => reply.hasHeader(name)).map((name) => [name, String(reply.getHeader(name))]))
    const remembered: Remembered = { headers, varied: valuesOf(request, varyOf(headers.vary)) }
    // A tag that cannot be remembered, for a URL too long to be a key, only costs a later 304.
    return this.cache.set(keyFor(request, opaque(String(headers.etag))), remembered, { ttl }).catch(ignore)
  }

  /** Resolves to the headers of a 304, if there is to be one. Returns `undefined` if the request has no tag that could be remembered. */
  recall (request: FastifyRequest): Promise<Remembered['headers'] | undefined> | undefined {
    const condition = request.headers['if-none-match']
    if (condition === undefined || !isRead(request)) return undefined
    const tags = tagsIn(condition).filter((tag) => !isOurs(tag)).slice(0, MAX_LOOKUPS)
    if (tags.length === 0) return undefined
    return this.cache.getMany(tags.map((tag) => keyFor(request, tag))).then((found) => {
      return (found as Array<Remembered | undefined>).find((one) => one !== undefined && one.varied === valuesOf(request, varyOf(one.headers.vary)))?.headers
    }, () => undefined)
  }
}

function keyFor (request: FastifyRequest, tag: string): string[] {
  return ['etag', request.host, request.originalUrl, tag]
}
