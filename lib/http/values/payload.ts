// Recognises a payload as a value that `cachedGet` served, and keeps what Fastify made of it.
//
// The bytes are always Fastify's own, taken from a real response. They are kept on the memory entry for one route,
// status and content type, since those choose the serialiser.
import { Buffer } from 'node:buffer'
import type { FastifyReply } from 'fastify'
import type { Item } from '../../data/item.js'
import { stringSize } from '../../data/values.js'
import { isBody, Kept, keptFor, unpooled, type Body } from '../body.js'
import { etagOf } from '../etag.js'
import { hasSerializer } from '../internals.js'
import type { RequestState, RouteTraits } from '../request-state.js'
import type { Served, ServedPayload } from './served.js'

/** Runs after the route's `preSerialization` hooks. The kept bytes of a served value replace serialising. */
export function beforeSerializing (state: RequestState, payload: unknown): void {
  const { reply, route, headers } = state
  const source = servedAs(state.served, payload)
  if (source === undefined) return forgetPayload(state)
  const variant = isRepeatable(state, source) ? route.variants.of(reply.statusCode, headers.contentType) : undefined
  const kept = keptFor(source.outcome.item, variant)
  state.servedPayload = { source, variant, kept, sent: false }
  if (kept !== undefined) reply.serializer(skipSerializing)
}

/** Runs before the route's `onSend` hooks. Returns what stands for the payload, if that is a served value. */
export function afterSerializing (state: RequestState, payload: unknown): Kept | undefined {
  if (state.served === undefined) return undefined
  if (state.servedPayload?.sent === true) forgetPayload(state)
  const { servedPayload: serialized, route } = state
  if (serialized !== undefined) {
    serialized.sent = true
    if (serialized.kept === undefined && isBody(payload)) serialized.kept = keepSerialized(serialized, payload, route)
    return serialized.kept
  }
  const source = servedAs(state.served, payload)
  if (source?.outcome.item === undefined || !isBody(payload)) return undefined
  const kept = keepVerbatim(source.outcome.item, payload, route.variants.verbatim)
  state.servedPayload = { source, variant: undefined, kept, sent: true }
  return kept
}

/** What is sent next is not the value that was about to be. */
export function forgetPayload (state: RequestState): void {
  state.servedPayload = undefined
}

/** A copy may have been changed, a reply's own serialiser may do anything, and a cached response has its own bytes. */
function isRepeatable ({ reply, render }: RequestState, { value, outcome }: Served): boolean {
  return value === outcome.item?.value && !hasSerializer(reply) && render === undefined
}

function keepSerialized ({ source, variant }: ServedPayload, payload: Body, { payloadUse }: RouteTraits): Kept {
  const { item } = source.outcome
  const etag = etagOf(payload)
  if (variant === undefined || item?.attach === undefined) return new Kept(undefined, etag)
  const hooksNeedText = typeof payload === 'string' && payloadUse !== 'none'
  if (hooksNeedText) return new Kept(payload, etag).keepWith(item, variant, stringSize(payload))
  const bytes = unpooled(payload)
  return new Kept(bytes, etag).keepWith(item, variant, bytes.length)
}

/** For a value that Fastify sends as it is. The body is the entry's own value, and takes no more room. */
function keepVerbatim (item: Item, payload: Body, owner: object): Kept {
  if (typeof payload === 'string') {
    return keptFor(item, owner) ?? new Kept(payload, etagOf(payload)).keepWith(item, owner, 0)
  }
  const value = item.value as Uint8Array
  // The handler has a copy of the bytes, and may have changed it.
  if (!payload.equals(value)) return new Kept(undefined, etagOf(payload))
  const bytes = Buffer.from(value.buffer, value.byteOffset, value.length)
  return keptFor(item, owner) ?? new Kept(bytes, etagOf(payload)).keepWith(item, owner, 0)
}

function skipSerializing (this: FastifyReply): string {
  this.serializer(null as never)
  return ''
}

function servedAs (latest: Served | undefined, payload: unknown): Served | undefined {
  if (payload === undefined) return undefined
  for (let served = latest; served !== undefined; served = served.earlier) {
    if (served.value === payload || sameBytes(served.value, payload)) return served
  }
  return undefined
}

/** Fastify sends a `Uint8Array` as a Buffer over the same memory. */
function sameBytes (value: unknown, payload: unknown): boolean {
  return value instanceof Uint8Array && Buffer.isBuffer(payload) &&
    value.buffer === payload.buffer && value.byteOffset === payload.byteOffset && value.length === payload.length
}
