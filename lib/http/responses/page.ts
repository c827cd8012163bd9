import type { FastifyReply, FastifyRequest } from 'fastify'
import { now } from '../../cache/clock.js'
import type { Outcome } from '../../cache/flights.js'
import type { Item } from '../../cache/item.js'
import type { Policy } from '../../cache/policy.js'
import { cacheStatus } from '../cache-status.js'
import type { Exchange } from '../exchange.js'
import { keep, type Kept } from '../kept.js'

export type HeaderValue = string | number | string[]

/** A response as the cache holds it: as the handler left it, before any `onSend` hook. Part of the stored format. */
export interface Page {
  readonly status: number
  /** Those that the handler set, and `null` for one that it removed. */
  readonly headers: ReadonlyArray<readonly [name: string, value: HeaderValue | null]>
  readonly body: string | Buffer | null
  readonly etag: string
  /** The request headers that its `Vary` names, and the values that they had. */
  readonly vary: readonly string[]
  readonly varied: string
}

export function valuesOf (request: FastifyRequest, names: readonly string[]): string {
  return names.length === 0 ? '' : JSON.stringify(names.map((name) => Object.hasOwn(request.headers, name) ? request.headers[name] : null))
}

export function fits (page: Page, request: FastifyRequest): boolean {
  return page.varied === valuesOf(request, page.vary)
}

export function varyOf (header: unknown): string[] {
  return header === undefined ? [] : String(header).toLowerCase().split(',').map((name) => name.trim()).filter((name) => name !== '')
}

export function addVary (reply: FastifyReply, names: readonly string[]): void {
  if (names.length > 0) reply.header('vary', [...new Set([...varyOf(reply.getHeader('vary')), ...names])].join(', '))
}

/** Gives the reply the page's status and headers, and returns its body. */
export function present (exchange: Exchange, outcome: Outcome, policy: Policy): string | Buffer | undefined {
  const { reply, route } = exchange
  const item = outcome.item as Item
  const page = item.value as Page
  reply.code(page.status)
  for (const [name, value] of page.headers) {
    if (value === null) reply.removeHeader(name)
    else if (name === 'vary') addVary(reply, varyOf(value))
    else reply.header(name, typeof value === 'object' ? [...value] : value)
  }
  reply.header('age', Math.floor((now() - item.loadedAt) / 1000))
  exchange.status = cacheStatus(outcome, policy)
  exchange.kept = bodyOf(page, item, route.variants, route.sendsBuffers)
  return exchange.kept.body
}

function bodyOf ({ body, etag }: Page, item: Item, owner: object, sendsBuffers: boolean): Kept {
  if (body === null) return { body: undefined, etag }
  // A hook may change a Buffer in place.
  if (!sendsBuffers) return { body: typeof body === 'string' ? body : Buffer.from(body), etag }
  if (typeof body !== 'string' || item.attach === undefined) return { body, etag }
  return item.attached?.(owner) as Kept | undefined ?? keep(item, owner, body, true, etag)
}
