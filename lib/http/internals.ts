// The one place that reaches past Fastify's public API, to a route's compiled context and a few fields of a reply.
//
// Public hooks cannot run before or after all the others, and do not see routes that were declared before the plugin.
// The cache needs both: it must take a payload before any `onSend` hook changes it, and answer 304 only after all have
// set their headers. The symbols are found by their descriptions, so that any copy of Fastify will do.
import type { FastifyInstance, FastifyReply, FastifyRequest, onRequestHookHandler } from 'fastify'
import { fail } from '../util/errors.js'

export type Done = (error: unknown, payload?: unknown) => void
export type PayloadHook = (request: FastifyRequest, reply: FastifyReply, payload: unknown, done: Done) => unknown
export type Handler = (request: FastifyRequest, reply: FastifyReply) => unknown
type ResponseHook = (request: FastifyRequest, reply: FastifyReply, done: (error?: unknown) => void) => unknown

export interface RouteContext {
  readonly server: FastifyInstance
  readonly config: { readonly url?: string, readonly method?: string | readonly string[], readonly asc?: unknown }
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

/** Reads the field whose symbol has this description. */
function field (description: string, required: boolean): (owner: object) => unknown {
  let known: symbol | undefined
  return (owner) => {
    const fields = owner as Record<symbol, unknown>
    if (known !== undefined && known in fields) return fields[known]
    known = Object.getOwnPropertySymbols(owner).find((symbol) => symbol.description === description)
    if (known !== undefined) return fields[known]
    if (required) throw missing(description)
    return undefined
  }
}

export const contextOf = field('fastify.context', true) as (request: FastifyRequest) => RouteContext

/** The context that `reply.callNotFound` moves to. It has a copy of the route's `onSend` hooks. */
export const notFoundContextOf = field('fastify.404ContextKey', true) as (context: RouteContext) => RouteContext | null

const trailerFunctionsOf = field('fastify.reply.trailers', true)

/** The names given to `reply.trailer()`. */
export function trailersOf (reply: FastifyReply): string[] {
  return Object.keys(trailerFunctionsOf(reply) ?? {})
}

/** What `reply.serializer()` set, or `null`. */
export const serializerOf = field('fastify.reply.serializer', true)

/** The cookies that @fastify/cookie holds back until its `onSend` hook. */
export const pendingCookiesOf = field('fastify.reply.setCookies', false) as
  (reply: FastifyReply) => Map<string, unknown> | null | undefined

/** An instance may inherit its fields from that of the context around it. */
function instanceField<T> (fastify: FastifyInstance, description: string): T {
  for (let owner: object | null = fastify; owner !== null; owner = Object.getPrototypeOf(owner)) {
    const symbol = Object.getOwnPropertySymbols(owner).find((one) => one.description === description)
    if (symbol !== undefined) return Reflect.get(owner, symbol) as T
  }
  throw missing(description)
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
  serializerOf(reply)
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
