// The headers that the cache gives a response, before other plugins' `onSend` hooks see it.
import type { FastifyReply, FastifyRequest } from 'fastify'
import { now } from '../util/clock.js'
import { setAge } from './age.js'
import { UNSTATED, type CacheControl } from './cache-control.js'
import { cacheStatus } from './cache-status.js'
import { hasUser } from './credentials.js'
import type { RequestState } from './request-state.js'
import { isSuccess } from './validation.js'
import { addVary } from './vary.js'

export function describe (state: RequestState): void {
  const { reply, route, response } = state
  const served = state.servedPayload?.source ?? state.served
  if (response !== undefined) {
    addVary(reply, response.vary)
    if (route.cacheStatus !== false) setCacheStatus(state, response.status)
  } else if (served !== undefined && served.view.presentation.cacheStatus !== false) {
    setCacheStatus(state, cacheStatus(served.outcome, served.view.policy, now()))
  }
  setCacheControl(state)
  setAge(state)
}

function setCacheControl (state: RequestState): void {
  const { reply, response, served, headers } = state
  const http = httpOf(state)
  const personal = state.personal || response?.partitioned === true
  const hadPart = response !== undefined || served !== undefined || personal
  // Without an `http` setting, only a response that the cache had a part in gets the header.
  if (http === undefined && !hadPart) return
  const value = (http ?? UNSTATED).for(personal, hasCredentials(state))
  if (value === undefined || headers.cacheControl !== undefined) return
  state.ownHeaders.cacheControl = forStatus(value, reply.statusCode)
  headers.fields['cache-control'] = state.ownHeaders.cacheControl
}

function hasCredentials ({ request, response, served }: RequestState): boolean {
  const { authorization, cookie } = request.headers
  // The key of a `cachedGet` may come from a cookie, as may a response that this cache would not share for one.
  const cookieCounts = response === undefined ? served !== undefined : response.bypassed
  return authorization !== undefined || (cookieCounts && (cookie !== undefined || hasUser(request)))
}

/** For a reply from a hook that runs before the plugin's own. */
export function describeEarly (request: FastifyRequest, reply: FastifyReply, http: CacheControl | undefined): void {
  const value = http?.for(false, request.headers.authorization !== undefined)
  if (value === undefined || reply.hasHeader('cache-control')) return
  reply.header('cache-control', forStatus(value, reply.statusCode))
}

/** Takes back what does not hold for an error that is sent in the response's place. */
export function retractHeaders ({ reply, ownHeaders, response }: RequestState): void {
  if (ownHeaders.cacheControl !== undefined) reply.removeHeader('cache-control')
  ownHeaders.cacheControl = undefined
  if (response?.shown !== undefined) reply.removeHeader('age')
}

/** The innermost `http` setting. A payload built from several values is as private as the most private of them. */
export function httpOf ({ servedPayload, served: latest, response, route }: RequestState): CacheControl | undefined {
  if (response?.shown !== undefined) return response.shown.http ?? route.http
  if (servedPayload !== undefined) return servedPayload.source.view.presentation.http
  if (latest === undefined) return route.http
  let strictest = latest.view.presentation.http
  for (let served = latest.earlier; served !== undefined; served = served.earlier) {
    const { http } = served.view.presentation
    if ((http ?? UNSTATED).strictness > (strictest ?? UNSTATED).strictness) strictest = http
  }
  return strictest
}

/** The entries of caches nearer to the origin come first, as RFC 9211 has it. */
export function setCacheStatus ({ headers, ownHeaders }: RequestState, status: string): void {
  const upstream = ownHeaders.upstreamStatus ??= headers.cacheStatus?.toString() ?? ''
  headers.fields['cache-status'] = upstream === '' ? status : `${upstream}, ${status}`
}

/** No error may be kept for as long as the response that it stands in for. */
function forStatus (cacheControl: string, status: number): string {
  return isSuccess(status) || status === 304 ? cacheControl : 'no-store'
}
