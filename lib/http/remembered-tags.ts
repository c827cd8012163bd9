// What @fastify/caching does for `reply.etag`, made safe. Its own hook answers 304 for a remembered tag on any URL, for
// any method and before authentication. Here a tag belongs to its URL, and is looked up in place of the handler.
import type { FastifyRequest } from 'fastify'
import { ignore } from '../util/errors.js'
import type { Handle } from '../cache/handle.js'
import { isOurs, opaque, tagsIn } from './etag.js'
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
  remember (state: RequestState): Promise<void> | undefined {
    const { request, reply } = state
    const ttl = (reply as { _etagLife?: number })._etagLife
    if (ttl === undefined || ttl <= 0 || !mayRemember(state)) return undefined
    const present = REPEATED.filter((name) => reply.hasHeader(name))
    const headers = Object.fromEntries(present.map((name) => [name, String(reply.getHeader(name))]))
    const remembered: Remembered = { headers, varied: valuesOf(request, varyOf(headers.vary)) }
    // A tag that cannot be remembered, for a URL too long to be a key, only costs a later 304.
    return this.cache.set(keyFor(request, opaque(String(headers.etag))), remembered, { ttl }).catch(ignore)
  }

  /** Resolves to the headers of a 304, if there is to be one. Returns `undefined` if there is no tag to look up. */
  recall ({ request, isRead }: RequestState): Promise<Remembered['headers'] | undefined> | undefined {
    const condition = request.headers['if-none-match']
    if (condition === undefined || !isRead) return undefined
    const tags = tagsIn(condition).filter((tag) => !isOurs(tag)).slice(0, MAX_LOOKUPS)
    return tags.length === 0 ? undefined : this.find(request, tags).catch(() => undefined)
  }

  private async find (request: FastifyRequest, tags: readonly string[]): Promise<Remembered['headers'] | undefined> {
    const found = await this.cache.getMany(tags.map((tag) => keyFor(request, tag))) as Array<Remembered | undefined>
    const fits = ({ headers, varied }: Remembered): boolean => varied === valuesOf(request, varyOf(headers.vary))
    return found.find((one) => one !== undefined && fits(one))?.headers
  }
}

function mayRemember ({ isRead, reply, response }: RequestState): boolean {
  // A cached response answers for its own tag, which must go when the response is cleared.
  if (response?.bypassed === false) return false
  return isRead && isSuccess(reply.statusCode) && reply.hasHeader('etag')
}

function keyFor (request: FastifyRequest, tag: string): string[] {
  return ['etag', request.host, request.originalUrl, tag]
}
