// A route's way through the cache. At the route's first request its handler and hooks are wrapped:
//
//   handler            a remembered tag or a cached response answers in its place, after every hook that authenticates
//   preSerialization   the route's own hooks, then kept bytes for a served value
//   onSend             first the cache's headers; then the other hooks; last, storing the response and answering 304
import { reviseAge } from './age.js'
import type { Kept } from './body.js'
import { Compression } from './compression.js'
import { later, pause, run } from './handler.js'
import { describe, describeEarly, retractHeaders } from './headers.js'
import { notFoundContextOf, type Done, type Handler, type PayloadHook, type RouteContext } from './internals.js'
import { otherHooks, payloadUseOf, type OtherHook, type PayloadUse } from './other-hooks.js'
import type { RememberedTags } from './remembered-tags.js'
import { stateOf, type RequestState, type RouteTraits } from './request-state.js'
import type { UrlWrite } from './response-state.js'
import { follow, retractTag, tag, validate } from './validation.js'
import { afterSerializing, beforeSerializing, forgetPayload } from './values/payload.js'
import type { Presentation } from './values/served.js'
import { Variants } from './values/variants.js'

/** The response cache, for a route that caches its response. */
export interface Answerer {
  /** Stands in for the route's handler, and returns what that would. */
  answer (state: RequestState, handler: Handler): unknown
}

/** The response cache, for any route. */
export interface WriteListener {
  /** `undefined` unless the request may change a URL that has cached responses. */
  writeOf (state: RequestState): UrlWrite | undefined
}

export interface RouteSettings extends Presentation {
  /** Unset on a route that only reads, or says `clearsUrl: false`. */
  readonly writes: WriteListener | undefined
  /** `catchUp` resolves once what has been committed has reached the caches, if the app follows a database. */
  readonly database: { catchUp (): Promise<unknown> | undefined }
  readonly response: Answerer | undefined
  readonly rememberedTags: RememberedTags | undefined
  /** Whether some cache has views that must stop working when the request is over. */
  readonly guarded: boolean
}

export class Route implements RouteTraits {
  readonly variants = new Variants()
  readonly payloadUse: PayloadUse
  readonly http: Presentation['http']
  readonly cacheStatus: boolean | undefined
  readonly guarded: boolean
  private readonly hasOtherHooks: boolean

  constructor (context: RouteContext, private readonly settings: RouteSettings) {
    const others = otherHooks(context)
    this.payloadUse = payloadUseOf(others)
    this.hasOtherHooks = others.length > 0
    this.http = settings.http
    this.cacheStatus = settings.cacheStatus
    this.guarded = settings.guarded
    context.handler = this.wrap(context.handler)
    context.preSerialization = [...context.preSerialization ?? [], serializing]
    context.onError = [failing, ...context.onError ?? []]
    context.onSend = [this.first, ...others.flatMap(followed), this.last]
    const notFound = notFoundContextOf(context)
    if (notFound !== null) notFound.onSend = context.onSend
  }

  /** Goes by this route's settings, since `reply.callNotFound` brings other routes' requests to a not-found handler. */
  private wrap (handler: Handler): Handler {
    return (request, reply) => {
      const state = stateOf(request)
      if (state === undefined) return handler(request, reply)
      const recalling = this.settings.rememberedTags?.recall(state)
      if (recalling === undefined) return this.answer(state, handler)
      return recalling.then((headers) => {
        // The route's `handlerTimeout` may have answered meanwhile.
        if (state.sending) return reply
        if (headers === undefined) return later(reply, this.answer(state, handler))
        state.recalled = true
        return reply.code(304).headers(headers).send()
      })
    }
  }

  private answer (state: RequestState, handler: Handler): unknown {
    const { response, writes } = this.settings
    // `reply.callNotFound` comes by here a second time.
    if (!state.isRead && state.write === undefined) {
      state.write = writes?.writeOf(state) ?? null
      if (state.write !== null) return runWrite(state, state.write, handler)
    }
    return response === undefined ? run(state, handler) : response.answer(state, handler)
  }

  private readonly first: PayloadHook = (request, reply, payload, done) => {
    const state = stateOf(request)
    if (state !== undefined) return beginSending(state, payload, done)
    describeEarly(request, reply, this.http)
    done(null, payload)
  }

  private readonly last: PayloadHook = (request, reply, payload, done) => {
    const state = stateOf(request)
    if (state === undefined) return done(null, payload)
    const { writes, rememberedTags, database } = this.settings
    state.handled()
    if (this.hasOtherHooks) reviseAge(state)
    // A hook may have answered in the handler's place.
    const write = !state.isRead && state.write === undefined ? writes?.writeOf(state) : state.write
    const storing = state.render?.finish() ?? write?.beforeAnswer()
    const remembering = rememberedTags?.remember(state)
    const catchingUp = state.isRead ? undefined : database.catchUp()
    if ((storing ?? remembering ?? catchingUp) === undefined) return done(null, finalPayload(state, payload))
    pause(reply, Promise.all([storing, remembering, catchingUp]), () => done(null, finalPayload(state, payload)), done)
  }
}

function runWrite (state: RequestState, write: UrlWrite, handler: Handler): unknown {
  return write.run(() => run(state, handler))
}

const serializing: PayloadHook = (request, _reply, payload, done) => {
  const state = stateOf(request)
  if (state?.served !== undefined) beforeSerializing(state, payload)
  done(null, payload)
}

/** The serialiser may have thrown, and what follows is then not the bytes of a value. */
const failing: PayloadHook = (request, _reply, _error, done) => {
  const state = stateOf(request)
  if (state !== undefined) forgetPayload(state)
  done(null)
}

const between: PayloadHook = (request, _reply, payload, done) => {
  const state = stateOf(request)
  done(null, state === undefined ? payload : follow(state, payload))
}

/** Another's hook as it runs here: the `ETag` follows what it does to the payload. */
function followed ({ hook, use }: OtherHook, index: number, others: readonly OtherHook[]): PayloadHook[] {
  if (use === 'none') return [hook]
  if (use === 'unknown') return [hook, between]
  const exposed = payloadUseOf(others.slice(index + 1)) === 'unknown'
  return [new Compression(hook, exposed).hook, between]
}

function beginSending (state: RequestState, payload: unknown, done: Done): void {
  const { reply, render, route } = state
  if (state.sending) retract(state)
  state.sending = true
  const kept = state.response?.shown?.kept ?? afterSerializing(state, payload)
  const body = kept === undefined ? payload : kept.forHooks(payload, route.payloadUse)
  if (render === undefined) return send(state, body, kept, done)
  if (reply.statusCode < 500) return send(state, body, render.capture(body), done)
  pause(reply, render.fail(body), () => {
    const stale = state.response?.shown?.kept
    send(state, stale === undefined ? body : stale.forHooks('', route.payloadUse), stale, done)
  }, done)
}

function send (state: RequestState, body: unknown, kept: Kept | undefined, done: Done): void {
  state.kept = kept
  if (kept !== undefined) tag(state, body, kept.etag)
  describe(state)
  done(null, body)
}

function finalPayload (state: RequestState, payload: unknown): unknown {
  const validated = validate(state, payload)
  return state.kept === undefined ? validated : state.kept.forSocket(validated)
}

/** A hook failed, and an error is sent in place of the response that the cache described. */
function retract (state: RequestState): void {
  retractTag(state)
  retractHeaders(state)
  state.response?.withdraw()
  state.recalled = false
}
