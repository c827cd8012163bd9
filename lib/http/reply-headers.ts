// The headers that the cache reads and sets on every hit.
//
// `reply.header` and its kin lower-case the name and look it up by a computed key, and a hit would call them a dozen
// times. This goes to the object that they work on. Like them, it falls back on what was set on `reply.raw`.
import type { FastifyReply } from 'fastify'
import { headerFieldsOf, type HeaderFields } from './internals.js'

type Value = HeaderFields[string]

export class ReplyHeaders {
  /** For setting a header, by its name in lower case. */
  readonly fields: HeaderFields
  private readonly raw: FastifyReply['raw']

  constructor (reply: FastifyReply) {
    this.fields = headerFieldsOf(reply)
    this.raw = reply.raw
  }

  get cacheControl (): Value {
    return this.fields['cache-control'] ?? this.raw.getHeader('cache-control')
  }

  get cacheStatus (): Value {
    return this.fields['cache-status'] ?? this.raw.getHeader('cache-status')
  }

  get contentEncoding (): Value {
    return this.fields['content-encoding'] ?? this.raw.getHeader('content-encoding')
  }

  get contentRange (): Value {
    return this.fields['content-range'] ?? this.raw.getHeader('content-range')
  }

  get contentType (): Value {
    return this.fields['content-type'] ?? this.raw.getHeader('content-type')
  }

  get etag (): Value {
    return this.fields.etag ?? this.raw.getHeader('etag')
  }

  get expires (): Value {
    return this.fields.expires ?? this.raw.getHeader('expires')
  }

  get vary (): Value {
    return this.fields.vary ?? this.raw.getHeader('vary')
  }
}
