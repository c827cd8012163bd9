// A route's way through the cache. At the route's first request its handler and hooks are wrapped:
//
//   handler            a remembered tag or a cached response answers in its place, after every hook that authenticates
//   preSerialization   the route's own hooks, then kept bytes for a served value
//   onSend             first the cache's headers; then the other hooks; last, storing the response and answering 304
import type { FastifyReply, FastifyRequest } from 'fastify'
import { UNSTATED } from './cache-control.js'
import { cacheStatus } from './cache-status.js'
import { exchangeOf, type Exchange, type Presentation } from './exchange.js'
import type { Handler, PayloadHook, RouteContext } from './internals.js'
import { afterSerializing, beforeSerializing, Variants } from './kept.js'
import { later } from './later.js'
import type { RememberedTags } from './remembered-tags.js'
import type { Responses } from './responses/index.js'
import type { ResponseRoute } from './responses/route.js'
import { follow, isSuccess, tag, validate } from './validation.js'

/** `onSend` hooks of Fastify and its plugins that never look into the payload. */
const HARMLESS = /^(bound )?(headRouteOnSendHandler|cachingStoreByEtag|cachingSetCacheControlHeader|fastifyCookieOnSendHandler)$/
const EARLY_HOOK = /^(bound )?describeEarlyReply$/

export interface RouteSettings extends Presentation {
  readonly responses: Responses
  readonly response: ResponseRoute | undefined
  readonly rememberedTags: RememberedTags | undefined
  /** Whether some cache has views that must stop working when the request is over. */
  readonly guarded: boolean
}

export class Route {
  readonly variants = new Variants()
  /** Whether no hook could tell a Buffer from the string that Fastify would send. */
  readonly sendsBuffers: boolean

  constructor (context: RouteContext, readonly settings: RouteSettings) {
    const others = (context.onSend ?? []).filter((hook) => !EARLY_HOOK.test(hook.name))
    this.sendsBuffers = others.every((hook) => HARMLESS.test(hook.name))
    context.handler = wrap(context.handler)
    context.preSerialization = [...context.preSerialization ?? [], serializing]
    context.onSend = [first, ...others.flatMap((hook) => HARMLESS.test(hook.name) ? [hook] : [hook, between]), last]
  }
}

function wrap (handler: Handler): Handler {
  return (request, reply) => {
    const exchange = exchangeOf(request)
    if (exchange === undefined) return handler(request, reply)
    const recalled = exchange.route.settings.rememberedTags?.recall(request, reply)
    if (recalled === undefined) return answer(exchange, handler)
    return recalled.then((unchanged) => unchanged ? reply.send() : later(reply, answer(exchange, handler)))
  }
}

function answer (exchange: Exchange, handler: Handler): unknown {
  const { response } = exchange.route.settings
  return response === undefined ? run(exchange, handler) : response.answer(exchange, () => run(exchange, handler))
}

function run (exchange: Exchange, handler: Handler): unknown {
  const result = handler(exchange.request, exchange.reply)
  if (exchange.route.settings.guarded && result instanceof Promise) {
    const handled = (): void => exchange.handled()
    result.then(handled, handled)
  }
  return result
}

const serializing: PayloadHook = (request, _reply, payload, done) => {
  const exchange = exchangeOf(request)
  if (exchange?.served !== undefined) beforeSerializing(exchange, payload)
  done(null, payload)
}

const first: PayloadHook = (request, reply, payload, done) => {
  const exchange = exchangeOf(request)
  if (exchange === undefined) return done(null, payload)
  if (exchange.described) retract(exchange)
  exchange.described = true
  const { render, served: latest } = exchange
  const served = latest === undefined || exchange.presenting ? undefined : afterSerializing(exchange, payload)
  const body = exchange.kept?.body ?? payload
  const describe = (body: unknown): void => {
    if (exchange.kept !== undefined) tag(exchange, body, exchange.kept.etag)
    const source = served ?? latest
    const status = exchange.status ?? (source === undefined ? undefined : cacheStatus(source.outcome, source.view.policy))
    const presentation = source === undefined || exchange.status !== undefined ? exchange.route.settings : source.view.presentation
    if (status !== undefined && presentation.cacheStatus !== false) reply.header('cache-status', status)
    exchange.ownCacheControl = setCacheControl(request, reply, presentation, exchange.personal, status !== undefined)
    done(null, body)
  }
  if (render === undefined) describe(body)
  else render.capture(body).then(describe).catch(done)
}

/** A hook failed, and an error is sent in place of the response that the cache described. */
function retract (exchange: Exchange): void {
  const { reply } = exchange
  if (exchange.tagged?.ours === true) reply.removeHeader('etag')
  if (exchange.ownCacheControl !== undefined) reply.removeHeader('cache-control')
  exchange.tagged = exchange.kept = undefined
}

/** Returns the value that it set. Without an `http` setting, only a response that the cache had a part in gets one. */
export function setCacheControl (request: FastifyRequest, reply: FastifyReply, { http }: Presentation, personal: boolean, cached: boolean): string | undefined {
  if (http === undefined && !cached && !personal) return undefined
  const value = (http ?? UNSTATED).for(personal, request.headers.authorization !== undefined)
  if (value === undefined || reply.hasHeader('cache-control')) return undefined
  const header = isSuccess(reply.statusCode) || reply.statusCode === 304 ? value : 'no-store'
  reply.header('cache-control', header)
  return header
}

const between: PayloadHook = (request, _reply, payload, done) => {
  const exchange = exchangeOf(request)
  done(null, exchange === undefined ? payload : follow(exchange, payload))
}

const last: PayloadHook = (request, reply, payload, done) => {
  const exchange = exchangeOf(request)
  if (exchange === undefined) return done(null, payload)
  const { responses, rememberedTags } = exchange.route.settings
  exchange.handled()
  const storing = exchange.render?.finish() ?? responses.afterWrite(request, reply)
  const remembering = rememberedTags?.remember(request, reply)
  if (storing === undefined && remembering === undefined) return done(null, validate(exchange, payload))
  Promise.all([storing, remembering]).then(() => done(null, validate(exchange, payload))).catch(done)
}
