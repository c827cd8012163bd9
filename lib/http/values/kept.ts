// Keeps what Fastify made of a value, so that the next hit neither serialises nor hashes.
//
// The bytes are always Fastify's own, taken from a real response. They are kept on the memory entry for one route, status
// and content type, since those choose the serialiser; no other route can be sent them.
import type { FastifyReply } from 'fastify'
import type { Item } from '../../data/item.js'
import { stringSize } from '../../data/values.js'
import { etagOf } from '../etag.js'
import type { Exchange, Served } from '../exchange.js'
import { serializerOf } from '../internals.js'

export type Body = string | Buffer

export interface Kept {
  /** Unset where the payload goes out as it is. */
  readonly body: Body | undefined
  readonly etag: string
}

export interface Variant {
  readonly status: number
  readonly type: unknown
}

/** A handler could take its content type from the request, and so make variants without end. */
const MAX_VARIANTS = 16

export class Variants {
  /** The route's one way of sending a string or bytes: as they are. */
  readonly verbatim = {}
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
  const source = exchange.source = servedAs(exchange, payload)
  const item = source?.outcome.item
  // A copy may have been changed, a serialiser of this reply's own may do anything, and a cached response has its own bytes.
  const repeatable = item !== undefined && source?.value === item.value && serializerOf(reply) === null && exchange.render === undefined
  exchange.variant = repeatable ? route.variants.of(reply.statusCode, reply.getHeader('content-type')) : undefined
  exchange.kept = keptFor(item, exchange.variant)
  if (exchange.kept !== undefined) reply.serializer(skipSerializing)
}

/** Runs before the route's `onSend` hooks. If the payload stands for a served value, sets `exchange.source` and `exchange.kept`. */
export function afterSerializing (exchange: Exchange, payload: unknown): void {
  if (exchange.kept !== undefined || !isBody(payload)) return
  const { sendsBuffers, variants } = exchange.route
  const serialized = exchange.source !== undefined
  const item = (exchange.source ??= servedAs(exchange, payload))?.outcome.item
  if (item === undefined) return
  if (serialized) {
    exchange.kept = keep(item, exchange.variant, payload, etagOf(payload), sendsBuffers)
  } else if (typeof payload === 'string') {
    exchange.kept = keptFor(item, variants.verbatim) ?? keep(item, variants.verbatim, payload, etagOf(payload), sendsBuffers)
  } else {
    // These bytes are the handler's own copy, so only their tag is kept, and holds only if it has not changed them.
    const owner = payload.equals(item.value as Uint8Array) ? variants.verbatim : undefined
    exchange.kept = keptFor(item, owner) ?? keep(item, owner, undefined, etagOf(payload), sendsBuffers)
  }
}

export function keptFor (item: Item | undefined, owner: object | undefined): Kept | undefined {
  return owner === undefined ? undefined : item?.attached?.(owner) as Kept | undefined
}

/** Keeps a body and its tag with a memory entry. Text becomes bytes, which are quicker to send, if `asBuffer` allows it. */
export function keep (item: Item, owner: object | undefined, payload: Body | undefined, etag: string, asBuffer: boolean): Kept {
  if (owner === undefined || item.attach === undefined) return { body: payload, etag }
  const body = payload === undefined || (typeof payload === 'string' && !asBuffer) ? payload : unpooled(payload)
  const kept = { body, etag }
  item.attach(owner, kept, typeof body === 'string' ? stringSize(body) : body?.length ?? 0)
  return kept
}

/** What goes out in place of `payload`. Other plugins' hooks could change kept bytes, so they get a copy. */
export function bodyOf ({ kept, route }: Exchange, payload: unknown): unknown {
  const body = kept?.body
  if (body === undefined) return payload
  return route.sendsBuffers || typeof body === 'string' ? body : Buffer.from(body)
}

export function isBody (payload: unknown): payload is Body {
  return typeof payload === 'string' || Buffer.isBuffer(payload)
}

/** A slice of Node's pool would hold on to the whole pool. */
function unpooled (payload: Body): Buffer {
  const bytes = Buffer.allocUnsafeSlow(Buffer.byteLength(payload))
  if (typeof payload === 'string') bytes.write(payload)
  else bytes.set(payload)
  return bytes
}

function skipSerializing (this: FastifyReply): string {
  this.serializer(null as never)
  return ''
}

function servedAs ({ served }: Exchange, payload: unknown): Served | undefined {
  if (payload === undefined) return undefined
  while (served !== undefined && served.value !== payload && !sameBytes(served.value, payload)) served = served.earlier
  return served
}

/** Fastify sends a `Uint8Array` as a Buffer over the same memory. */
function sameBytes (value: unknown, payload: unknown): boolean {
  return value instanceof Uint8Array && Buffer.isBuffer(payload) &&
    value.buffer === payload.buffer && value.byteOffset === payload.byteOffset && value.length === payload.length
}
