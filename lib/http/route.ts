// A route's way through the cache. At the route's first request its handler and hooks are wrapped:
//
//   handler            a remembered tag or a cached response answers in its place, after every hook that authenticates
//   preSerialization   the route's own hooks, then kept bytes for a served value
//   onSend             first the cache's headers; then the other hooks; last, storing the response and answering 304
import { exchangeOf, type Exchange, type Presentation } from './exchange.js'
import { later, pause, run } from './handler.js'
import { describe, describeEarly, retract } from './headers.js'
import { notFoundContextOf, type Done, type Handler, type PayloadHook, type RouteContext } from './internals.js'
import { afterSerializing, beforeSerializing, bodyOf, Variants } from './values/kept.js'
import type { RememberedTags } from './remembered-tags.js'
import type { Responses } from './responses/index.js'
import type { ResponseRoute } from './responses/cached-route.js'
import { follow, validate } from './validation.js'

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
    const opening: PayloadHook = (request, reply, payload, done) => {
      const exchange = exchangeOf(request)
      if (exchange !== undefined) return first(exchange, payload, done)
      describeEarly(request, reply, settings.http)
      done(null, payload)
    }
    context.handler = this.wrap(context.handler)
    context.preSerialization = [...context.preSerialization ?? [], serializing]
    context.onError = [failing, ...context.onError ?? []]
    context.onSend = [opening, ...others.flatMap((hook) => HARMLESS.test(hook.name) ? [hook] : [hook, between]), last]
    const notFound = notFoundContextOf(context)
    if (notFound !== null) notFound.onSend = context.onSend
  }

  /** Goes by this route's settings, not the exchange's: `reply.callNotFound` brings other routes' requests to a not-found handler. */
  private wrap (handler: Handler): Handler {
    return (request, reply) => {
      const exchange = exchangeOf(request)
      if (exchange === undefined) return handler(request, reply)
      const recalling = this.settings.rememberedTags?.recall(request)
      if (recalling === undefined) return this.answer(exchange, handler)
      return recalling.then((headers) => {
        // The route's `handlerTimeout` may have answered meanwhile.
        if (exchange.described) return reply
        if (headers === undefined) return later(reply, this.answer(exchange, handler))
        exchange.recalled = true
        return reply.code(304).headers(headers).send()
      })
    }
  }

  private answer (exchange: Exchange, handler: Handler): unknown {
    const { response } = this.settings
    return response === undefined ? run(exchange, handler) : response.answer(exchange, handler)
  }
}

const serializing: PayloadHook = (request, _reply, payload, done) => {
  const exchange = exchangeOf(request)
  if (exchange?.served !== undefined) beforeSerializing(exchange, payload)
  done(null, payload)
}

/** The serialiser may have thrown, and what follows is then not the bytes of a value. */
const failing: PayloadHook = (request, _reply, _error, done) => {
  const exchange = exchangeOf(request)
  if (exchange !== undefined) exchange.source = undefined
  done(null)
}

function first (exchange: Exchange, payload: unknown, done: Done): void {
  const { reply, render } = exchange
  if (exchange.described) retract(exchange)
  exchange.described = true
  if (exchange.served !== undefined) afterSerializing(exchange, payload)
  const body = bodyOf(exchange, payload)
  if (render !== undefined && reply.statusCode >= 500) return recover(exchange, render.fail(body), done)
  render?.capture(body)
  describe(exchange, body)
  done(null, body)
}

function recover (exchange: Exchange, replacement: Promise<unknown>, done: Done): void {
  pause(exchange.reply, replacement, (body) => {
    describe(exchange, body)
    done(null, body)
  }, done)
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
  const remembering = rememberedTags?.remember(exchange)
  if (storing === undefined && remembering === undefined) return done(null, validate(exchange, payload))
  pause(reply, Promise.all([storing, remembering]), () => done(null, validate(exchange, payload)), done)
}
