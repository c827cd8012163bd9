// Keeps what Fastify made of a value, so that the next hit neither serialises nor hashes.
//
// The bytes are always Fastify's own, taken from a real response. They are kept on the memory entry for one route, status
// and content type, since those choose the serialiser; no other route can be sent them.
import type { FastifyReply } from 'fastify'
import type { Item } from '../cache/item.js'
import { stringSize } from '../cache/values.js'
import { etagOf } from './etag.js'
import type { Exchange, Served } from './exchange.js'
import { serializerOf } from './internals.js'

export interface Kept {
  readonly body: string | Buffer | undefined
  readonly etag: string
}

export interface Variant {
  readonly status: number
  readonly type: unknown
}

/** A handler could take its content type from the request, and so make variants without end. */
const MAX_VARIANTS = 16
/** Stands for the route's one way of sending a string or a Buffer: as it is. */
const VERBATIM = 0

export class Variants {
  private readonly known: Variant[] = []

  of (status: number, type: unknown): Variant | undefined {
    for (const variant of this.known) {
      if (variant.status === status && variant.type === type) return variant
    }
    return this.known.length < MAX_VARIANTS ? this.known[this.known.push({ status, type }) - 1] : undefined
  }
}

/** Runs after the route's `preSerialization` hooks. If the payload is a served value, its kept bytes replace serialising. */
export function beforeSerializing (exchange: Exchange, payload: unknown): void {
  const { reply, route } = exchange
  const served = servedAs(exchange, payload)
  exchange.sending = exchange.kept = undefined
  if (served === undefined) return
  const { item } = served.outcome
  // A copy may have been changed, and a serialiser of this reply's own may do anything.
  const repeatable = served.value === item?.value && serializerOf(reply) === null
  const variant = repeatable ? route.variants.of(reply.statusCode, reply.getHeader('content-type')) : undefined
  exchange.sending = { served, variant, status: reply.statusCode }
  exchange.kept = variant === undefined ? undefined : item?.attached?.(variant) as Kept | undefined
  if (exchange.kept !== undefined) reply.serializer(skipSerializing)
}

/** Runs before the route's `onSend` hooks. Returns the served value that the payload stands for, and sets `exchange.kept`. */
export function afterSerializing (exchange: Exchange, payload: unknown): Served | undefined {
  const { sending, route, reply } = exchange
  exchange.sending = undefined
  if (sending?.status === reply.statusCode) {
    if (exchange.kept === undefined && isBody(payload)) exchange.kept = keep(sending.served.outcome.item, sending.variant, payload, route.sendsBuffers)
    return sending.served
  }
  exchange.kept = undefined
  const served = servedAs(exchange, payload)
  const item = served?.outcome.item
  if (item === undefined || !isBody(payload)) return undefined
  const variant = typeof payload === 'string' || payload.equals(item.value as Buffer) ? route.variants.of(VERBATIM, undefined) : undefined
  exchange.kept = (variant === undefined ? undefined : item.attached?.(variant) as Kept | undefined) ?? keep(item, variant, payload, route.sendsBuffers)
  return served
}

/** The form of a body that is quickest to send. Other plugins' hooks get the string that they would get without the cache. */
export function keep (item: Item | undefined, owner: object | undefined, payload: string | Buffer, asBuffer: boolean, etag = etagOf(payload)): Kept {
  if (owner === undefined || item?.attach === undefined) return { body: undefined, etag }
  const body = typeof payload !== 'string' ? undefined : asBuffer ? unpooled(payload) : payload
  const kept = { body: body ?? (item.hasBytes || !asBuffer ? undefined : unpooled(payload)), etag }
  // Bytes from a custom serialiser could be changed by a hook, so they are kept only where there is none.
  if (kept.body === undefined && !item.hasBytes) return kept
  item.attach(owner, kept, typeof kept.body === 'string' ? stringSize(kept.body) : kept.body?.length ?? 0)
  return kept
}

function unpooled (payload: string | Buffer): Buffer {
  return Buffer.allocUnsafeSlow(Buffer.byteLength(payload)).fill(payload)
}

function skipSerializing (this: FastifyReply): string {
  this.serializer(null as never)
  return ''
}

function servedAs ({ served }: Exchange, payload: unknown): Served | undefined {
  if (payload === undefined) return undefined
  while (served !== undefined && served.value !== payload) served = served.earlier
  return served
}

export function isBody (payload: unknown): payload is string | Buffer {
  return typeof payload === 'string' || Buffer.isBuffer(payload)
}
