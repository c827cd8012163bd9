// Recognises a payload as a value that `cachedGet` served, and keeps what Fastify made of it.
//
// The bytes are always Fastify's own, taken from a real response. They are kept on the memory entry for one route,
// status and content type, since those choose the serialiser.
import type { FastifyReply } from 'fastify'
import type { Item } from '../../data/item.js'
import { isBody, keep, keptFor, type Body, type Kept } from '../body.js'
import { etagOf } from '../etag.js'
import { serializerOf } from '../internals.js'
import type { RequestState, RouteTraits } from '../request-state.js'
import type { Served } from './served.js'

/** Runs after the route's `preSerialization` hooks. The kept bytes of a served value replace serialising. */
export function beforeSerializing (state: RequestState, payload: unknown): void {
  const { reply, route } = state
  const source = servedAs(state.served, payload)
  if (source === undefined) return forgetPayload(state)
  const variant = isRepeatable(state, source)
    ? route.variants.of(reply.statusCode, reply.getHeader('content-type'))
    : undefined
  const kept = keptFor(source.outcome.item, variant)
  state.servedPayload = { source, variant, kept }
  if (kept !== undefined) reply.serializer(skipSerializing)
}

/** Runs before the route's `onSend` hooks. Returns what stands for the payload, if that is a served value. */
export function afterSerializing (state: RequestState, payload: unknown): Kept | undefined {
  const { servedPayload: serialized, route } = state
  if (serialized?.kept !== undefined) return serialized.kept
  if (!isBody(payload)) return undefined
  const source = serialized?.source ?? servedAs(state.served, payload)
  const item = source?.outcome.item
  if (source === undefined || item === undefined) return undefined
  const kept = serialized === undefined
    ? keepVerbatim(item, payload, route)
    : keep(item, serialized.variant, payload, etagOf(payload), route.sendsBuffers)
  state.servedPayload = { source, variant: serialized?.variant, kept }
  return kept
}

/** What is sent next is not the value that was about to be. */
export function forgetPayload (state: RequestState): void {
  state.servedPayload = undefined
}

/** A copy may have been changed, a reply's own serialiser may do anything, and a cached response has its own bytes. */
function isRepeatable ({ reply, render }: RequestState, { value, outcome }: Served): boolean {
  return value === outcome.item?.value && serializerOf(reply) === null && render === undefined
}

/** For a value that Fastify sends as it is. */
function keepVerbatim (item: Item, payload: Body, { variants, sendsBuffers }: RouteTraits): Kept {
  if (typeof payload === 'string') {
    return keptFor(item, variants.verbatim) ?? keep(item, variants.verbatim, payload, etagOf(payload), sendsBuffers)
  }
  // These bytes are the handler's own copy, so only their tag is kept, and holds only if it has not changed them.
  const owner = payload.equals(item.value as Uint8Array) ? variants.verbatim : undefined
  return keptFor(item, owner) ?? keep(item, owner, undefined, etagOf(payload), sendsBuffers)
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
