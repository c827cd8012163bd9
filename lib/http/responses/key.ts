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

const RECENT_CAPACITY = 4096
const LONGEST_RECENT = 256

interface RecentKey {
  readonly keys: PageKeys
  readonly host: string
  readonly key: string
}

/** By URL. A key that is used again needs no sorting of its query, and V8 knows its hash already. */
const recent = new Map<string, RecentKey>()

export class PageKeys {
  /** `identity` tells the route from the others that answer the same URL. */
  constructor (
    private readonly identity: string,
    private readonly vary: readonly string[],
    private readonly query: QueryRule | undefined
  ) {}

  keyFor (request: FastifyRequest, partition: string | undefined): string {
    const { host, url } = request
    const goesByUrlAlone = partition === undefined && this.vary.length === 0 && originalUrlOf(request) === undefined
    if (!goesByUrlAlone) return this.spell(request, partition)
    const known = recent.get(url)
    if (known?.keys === this && known.host === host) return known.key
    const key = this.spell(request, undefined)
    if (recent.size === RECENT_CAPACITY) recent.clear()
    if (url.length + host.length <= LONGEST_RECENT) recent.set(url, { keys: this, host, key })
    return key
  }

  private spell (request: FastifyRequest, partition: string | undefined): string {
    const { host } = request
    const varied = valuesOf(request, this.vary)
    const owner = partition === undefined ? '' : JSON.stringify(partition)
    return `${host.length} ${host.toLowerCase()} ${this.urlOf(request)}\n${this.identity}\n${varied}\n${owner}`
  }

  private urlOf (request: FastifyRequest): string {
    const url = sortUrl(request.url, this.query)
    // A handler can read what `rewriteUrl` has dropped.
    const original = originalUrlOf(request)
    return original === undefined ? url : `${url} ${sortUrl(original, this.query)}`
  }
}

/** The text itself, or a hash that no key or URL can be mistaken for. */
export function shortened (text: string): string {
  return text.length <= LONGEST_KEPT ? text : `#${hash('sha256', text, 'base64url')}`
}
