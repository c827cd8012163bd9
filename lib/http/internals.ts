// The one place that reaches past Fastify's public API, to a route's compiled context and a few fields of a reply.
//
// Public hooks cannot run before or after all the others, and do not see routes that were declared before the plugin.
// The cache needs both: it must take a payload before any `onSend` hook changes it, and answer 304 only after all have
// set their headers. The symbols are found by their descriptions, so that any copy of Fastify will do.
import type { FastifyInstance, FastifyReply, FastifyRequest, FastifySchema, onRequestHookHandler } from 'fastify'
import { fail } from '../util/errors.js'

export type Done = (error: unknown, payload?: unknown) => void
export type PayloadHook = (request: FastifyRequest, reply: FastifyReply, payload: unknown, done: Done) => unknown
export type Handler = (request: FastifyRequest, reply: FastifyReply) => unknown
export type HeaderFields = Record<string, string | number | string[] | undefined>
type Fields = Record<symbol, unknown>
type ResponseHook = (request: FastifyRequest, reply: FastifyReply, done: (error?: unknown) => void) => unknown

export interface RouteContext {
  readonly server: FastifyInstance
  readonly config: { readonly url?: string, readonly method?: string | readonly string[], readonly asc?: unknown }
  readonly schema?: FastifySchema
  handler: Handler
  preSerialization: PayloadHook[] | null
  onSend: PayloadHook[] | null
  onError: PayloadHook[] | null
  onResponse: ResponseHook[] | null
}

function missing (name: string, cause?: unknown): Error {
  const message = `This version of Fastify has no ${name}, which fastify-asc needs. Upgrade fastify-asc`
  return fail('ASC_ERR_REGISTRATION', message, cause)
}

/** A field that is known by the description of its symbol. */
class Field {
  /** The symbol that it had when it was last read. */
  symbol = Symbol('unknown')

  constructor (private readonly description: string, private readonly required = true) {}

  read (owner: object): unknown {
    if (this.symbol in owner) return (owner as Fields)[this.symbol]
    const found = Object.getOwnPropertySymbols(owner).find(({ description }) => description === this.description)
    if (found === undefined && this.required) throw missing(this.description)
    if (found === undefined) return undefined
    this.symbol = found
    return (owner as Fields)[found]
  }
}

const CONTEXT = new Field('fastify.context')
const NOT_FOUND_CONTEXT = new Field('fastify.404ContextKey')
const HEADERS = new Field('fastify.reply.headers')
const SERIALIZER = new Field('fastify.reply.serializer')
const TRAILERS = new Field('fastify.reply.trailers')
const PENDING_COOKIES = new Field('fastify.reply.setCookies', false)

// The fields that every hit needs are first tried in place: V8 is quick only where one line always reads one symbol.

export function contextOf (request: FastifyRequest): RouteContext {
  return ((request as object as Fields)[CONTEXT.symbol] ?? CONTEXT.read(request)) as RouteContext
}

/** The object that `reply.header` writes to. */
export function headerFieldsOf (reply: FastifyReply): HeaderFields {
  return ((reply as object as Fields)[HEADERS.symbol] ?? HEADERS.read(reply)) as HeaderFields
}

/** Whether `reply.serializer()` has set one. */
export function hasSerializer (reply: FastifyReply): boolean {
  return (reply as object as Fields)[SERIALIZER.symbol] !== null && SERIALIZER.read(reply) !== null
}

export function serializerOf (reply: FastifyReply): unknown {
  return SERIALIZER.read(reply)
}

/** The context that `reply.callNotFound` moves to. It has a copy of the route's `onSend` hooks. */
export function notFoundContextOf (context: RouteContext): RouteContext | null {
  return NOT_FOUND_CONTEXT.read(context) as RouteContext | null
}

/** The names given to `reply.trailer()`. */
export function trailersOf (reply: FastifyReply): string[] {
  return Object.keys(TRAILERS.read(reply) ?? {})
}

/** After `reply.removeTrailer`, Fastify 5.0 would still announce trailers. */
export function dropTrailers (reply: FastifyReply): void {
  if (TRAILERS.read(reply) !== null) Reflect.set(reply, TRAILERS.symbol, null)
}

/** The cookies that @fastify/cookie holds back until its `onSend` hook. */
export function pendingCookiesOf (reply: FastifyReply): Map<string, unknown> | null | undefined {
  return PENDING_COOKIES.read(reply) as Map<string, unknown> | null | undefined
}

/** An instance may inherit its fields from that of the context around it. */
function instanceField<T> (fastify: FastifyInstance, description: string): T {
  for (let owner: object | null = fastify; owner !== null; owner = Object.getPrototypeOf(owner)) {
    const symbol = Object.getOwnPropertySymbols(owner).find((one) => one.description === description)
    if (symbol !== undefined) return Reflect.get(owner, symbol) as T
  }
  throw missing(description)
}

/** The app's `rewriteUrl`, if it has one. */
export function rewriterOf (fastify: FastifyInstance): ((raw: FastifyRequest['raw']) => unknown) | undefined {
  const { rewriteUrl } = instanceField<{ rewriteUrl?: (raw: unknown) => unknown }>(fastify, 'fastify.options')
  return rewriteUrl?.bind(fastify)
}

/** Reads each field from a sample, so that a Fastify without it stops the boot and not a request. */
export function assertInternals (fastify: FastifyInstance): void {
  type Constructor<T> = new (...args: unknown[]) => T
  const context = instanceField<RouteContext>(fastify, 'fastify.404ContextKey')
  const Request = instanceField<Constructor<FastifyRequest>>(fastify, 'fastify.Request')
  const Reply = instanceField<Constructor<FastifyReply>>(fastify, 'fastify.Reply')
  const request = new Request('', {}, { headers: {} }, {}, fastify.log, context)
  const reply = new Reply({}, request, fastify.log)
  contextOf(request)
  notFoundContextOf(context)
  trailersOf(reply)
  hasSerializer(reply)
  headerFieldsOf(reply)
  const absent = ['server', 'config', 'handler', 'onSend', 'onError', 'onResponse'].find((name) => !(name in context))
  if (absent !== undefined) throw missing(`"${absent}" in a route's context`)
}

/**
 * Adds an `onRequest` hook ahead of those that the context, and those within it, have already. A hook whose function
 * has the name `replaced` is taken out.
 */
export async function runFirst (fastify: FastifyInstance, hook: onRequestHookHandler, replaced: string): Promise<void> {
  const reorder = (instance: FastifyInstance): void => {
    const hooks = instanceField<{ onRequest: onRequestHookHandler[] }>(instance, 'fastify.hooks')
    hooks.onRequest = [hook, ...hooks.onRequest.filter((other) => other !== hook && other.name !== replaced)]
    instanceField<FastifyInstance[]>(instance, 'fastify.children').forEach(reorder)
  }
  await fastify.addHook('onRequest', hook).after()
  reorder(fastify)
}

/** As `decorateRequest` with a getter and a setter, but also where another plugin has declared the name. */
export function defineOnRequest (fastify: FastifyInstance, name: string, accessors: PropertyDescriptor): void {
  const { prototype } = instanceField<{ prototype: object }>(fastify, 'fastify.Request')
  Object.defineProperty(prototype, name, accessors)
}

const surrounded = new WeakSet<RouteContext>()

/** Once for each route: calls `enter` before its `onResponse` hooks, and `leave` after them, even if one fails. */
export function aroundResponseHooks (
  context: RouteContext,
  enter: (request: FastifyRequest) => void,
  leave: (request: FastifyRequest) => void
): void {
  if (surrounded.has(context)) return
  surrounded.add(context)
  for (const one of [context, notFoundContextOf(context)]) {
    if (one?.onResponse == null) continue
    one.onResponse = [
      (request, _reply, done) => {
        enter(request)
        done()
      },
      ...one.onResponse.map((hook) => onFailure(hook, leave)),
      (request, _reply, done) => {
        leave(request)
        done()
      }
    ]
  }
}

/** Fastify skips the hooks that follow one that fails. */
function onFailure (hook: ResponseHook, listener: (request: FastifyRequest) => void): ResponseHook {
  return (request, reply, done) => {
    const failed = (error: unknown): void => {
      listener(request)
      done(error ?? new Error('An onResponse hook failed without an error'))
    }
    try {
      const result = hook(request, reply, (error) => error ? failed(error) : done()) as Partial<Promise<unknown>> | null
      result?.then?.(() => done(), failed)
    } catch (error) {
      failed(error)
    }
  }
}
