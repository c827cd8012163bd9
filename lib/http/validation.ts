// ETag and 304. The tag is set before other plugins' `onSend` hooks, follows what each does to the payload, and is
// compared after the last, so that a 304 has the headers that the 200 would have had.
import { Buffer } from 'node:buffer'
import { ignore } from '../util/errors.js'
import { isBody, isStream } from './body.js'
import { etagOf, matches, opaque } from './etag.js'
import type { RequestState } from './request-state.js'
import { dropTrailers } from './internals.js'

export function isSuccess (status: number): boolean {
  return status >= 200 && status < 300
}

/** A tag that the handler set wins over `etag`. */
export function tag (state: RequestState, payload: unknown, etag: string): void {
  const { headers } = state
  const status = state.reply.statusCode
  if (!state.isRead || !isSuccess(status)) return
  const ours = headers.etag === undefined
  // The tag of a 206 is that of the whole body, which only the handler has.
  if (ours && status === 206) return
  if (ours) headers.fields.etag = etag
  state.tagged = { payload, status, ours }
}

export function retractTag (state: RequestState): void {
  if (state.tagged?.ours === true) state.reply.removeHeader('etag')
  state.tagged = undefined
}

/** Runs after each `onSend` hook of another plugin. Returns the payload to go on with. */
export function follow (state: RequestState, payload: unknown): unknown {
  const { tagged, reply } = state
  if (tagged === undefined) return payload
  if (reply.statusCode === 304 && conditionHolds(state)) {
    // @fastify/etag answers too early: the hooks after it would not set the headers of the 200.
    reply.code(tagged.status)
    return tagged.payload
  }
  // Fastify's own hook for HEAD drops the body, and may be followed by others.
  if (payload === null && state.request.method === 'HEAD') return payload
  if (payload === tagged.payload && !isChangedInPlace(state, payload)) return payload
  tagged.payload = payload
  const standsForSameBody = reply.statusCode === 206 || reply.statusCode === 304
  if (tagged.ours && !standsForSameBody) retag(state, payload)
  return payload
}

function isChangedInPlace ({ kept, headers }: RequestState, payload: unknown): boolean {
  return Buffer.isBuffer(payload) && headers.contentEncoding === undefined && kept?.is(payload) !== true
}

function retag ({ kept, reply, headers }: RequestState, payload: unknown): void {
  const { etag, fields } = headers
  if (etag !== undefined && headers.contentEncoding !== undefined) {
    fields.etag = etag === kept?.etag ? kept.weakEtag : `W/${opaque(String(etag))}`
  } else if (isBody(payload)) {
    fields.etag = etagOf(payload)
  } else {
    reply.removeHeader('etag')
  }
}

/** Runs last. Returns the payload to send. */
export function validate (state: RequestState, payload: unknown): unknown {
  const { reply } = state
  if (!isNotModified(state)) return payload
  if (isStream(payload)) payload.on('error', ignore).resume()
  reply.code(304).removeHeader('content-length').removeHeader('content-type').removeHeader('content-encoding')
  // Node refuses trailers where there is no body.
  dropTrailers(reply)
  return null
}

function isNotModified (state: RequestState): boolean {
  if (state.recalled) return true
  return state.tagged !== undefined && conditionHolds(state) && isSuccess(state.reply.statusCode)
}

function conditionHolds ({ request, headers }: RequestState): boolean {
  const condition = request.headers['if-none-match']
  if (condition === undefined) return false
  const { etag } = headers
  return etag !== undefined && matches(condition, String(etag))
}
