// The headers that the cache gives a response, before other plugins' `onSend` hooks see it.
import type { FastifyReply, FastifyRequest } from 'fastify'
import { now } from '../util/clock.js'
import { UNSTATED, type CacheControl } from './cache-control.js'
import { BYPASS, cacheStatus } from './cache-status.js'
import type { Exchange } from './exchange.js'
import { isSuccess, tag } from './validation.js'
import { addVary } from './vary.js'

export function describe (exchange: Exchange, body: unknown): void {
  const { request, reply, route, kept, status } = exchange
  if (kept !== undefined) tag(exchange, body, kept.etag)
  const served = exchange.source ?? exchange.served
  if (status !== undefined) {
    if (route.settings.response !== undefined) addVary(reply, route.settings.response.vary)
    if (route.settings.cacheStatus !== false) setCacheStatus(exchange, status)
  } else if (served !== undefined && served.view.presentation.cacheStatus !== false) {
    setCacheStatus(exchange, cacheStatus(served.outcome, served.view.policy, now()))
  }
  const http = httpOf(exchange)
  // Without an `http` setting, only a response that the cache had a part in gets the header.
  if (http === undefined && status === undefined && served === undefined && !exchange.personal) return
  // What this cache would not share for its cookie, the caches in front should not share either.
  const credentials = request.headers.authorization !== undefined || (status === BYPASS && request.headers.cookie !== undefined)
  exchange.ownCacheControl = setCacheControl(reply, (http ?? UNSTATED).for(exchange.personal, credentials))
}

/** For a reply from a hook that runs before the plugin's own. */
export function describeEarly (request: FastifyRequest, reply: FastifyReply, http: CacheControl | undefined): void {
  setCacheControl(reply, http?.for(false, request.headers.authorization !== undefined))
}

/** A hook failed, and an error is sent in place of the response that the cache described. */
export function retract (exchange: Exchange): void {
  const { reply } = exchange
  if (exchange.tagged?.ours === true) reply.removeHeader('etag')
  if (exchange.ownCacheControl !== undefined) reply.removeHeader('cache-control')
  if (exchange.presenting) reply.removeHeader('age')
  exchange.tagged = exchange.kept = exchange.source = undefined
  exchange.presenting = exchange.recalled = false
}

/** The innermost `http` setting. A payload built from several values is as private as the most private of them. */
export function httpOf (exchange: Exchange): CacheControl | undefined {
  const { source, served: latest, route } = exchange
  if (exchange.presenting) return exchange.storedHttp ?? route.settings.http
  if (source !== undefined) return source.view.presentation.http
  if (latest === undefined) return route.settings.http
  let strictest = latest.view.presentation.http
  for (let served = latest.earlier; served !== undefined; served = served.earlier) {
    const { http } = served.view.presentation
    if ((http ?? UNSTATED).strictness > (strictest ?? UNSTATED).strictness) strictest = http
  }
  return strictest
}

/** The entries of caches nearer to the origin come first, as RFC 9211 has it. */
export function setCacheStatus (exchange: Exchange, status: string): void {
  const { reply } = exchange
  const upstream = exchange.upstreamStatus ??= String(reply.getHeader('cache-status') ?? '')
  reply.header('cache-status', upstream === '' ? status : `${upstream}, ${status}`)
}

/** Returns the value that it set. */
function setCacheControl (reply: FastifyReply, value: string | undefined): string | undefined {
  if (value === undefined || reply.hasHeader('cache-control')) return undefined
  const header = isSuccess(reply.statusCode) || reply.statusCode === 304 ? value : 'no-store'
  reply.header('cache-control', header)
  return header
}
