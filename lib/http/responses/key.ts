// The key of a route's response. It is part of the stored format:
//
//   <length of host> <host> <url>\n<identity>\n<values of the vary headers>\n<partition>
//
// No part can run into the next, and it starts with a digit, so that the key is its own id.
import { hash } from 'node:crypto'
import type { FastifyRequest } from 'fastify'
import { valuesOf } from '../vary.js'
import { sortUrl, type QueryRule } from './query.js'
import { originalUrlOf } from './urls.js'

/** A longer key or tag is stored as its hash, so that a client cannot choose how much room a page takes. */
const LONGEST_KEPT = 1024

export class PageKeys {
  // A key of three flat parts is far quicker to look up than one of ten, so the outer two are kept.
  private host: string | undefined = undefined
  private start = ''
  private readonly plainEnd: string

  /** `identity` tells the route from the others that answer the same URL. */
  constructor (
    private readonly identity: string,
    private readonly vary: readonly string[],
    private readonly query: QueryRule | undefined
  ) {
    this.plainEnd = this.end('', undefined)
  }

  keyFor (request: FastifyRequest, partition: string | undefined): string {
    const { host } = request
    if (host !== this.host) {
      this.host = host
      this.start = [host.length, host.toLowerCase(), ''].join(' ')
    }
    const isPlain = partition === undefined && this.vary.length === 0
    const end = isPlain ? this.plainEnd : this.end(valuesOf(request, this.vary), partition)
    return this.start + this.urlOf(request) + end
  }

  private urlOf (request: FastifyRequest): string {
    const url = sortUrl(request.url, this.query)
    // A handler can read what `rewriteUrl` has dropped.
    const original = originalUrlOf(request)
    return original === undefined ? url : `${url} ${sortUrl(original, this.query)}`
  }

  private end (varied: string, partition: string | undefined): string {
    return ['', this.identity, varied, partition === undefined ? '' : JSON.stringify(partition)].join('\n')
  }
}

/** The text itself, or a hash that no key or URL can be mistaken for. */
export function shortened (text: string): string {
  return text.length <= LONGEST_KEPT ? text : `#${hash('sha256', text, 'base64url')}`
}
