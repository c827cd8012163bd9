// The one place that reaches past Fastify's public API, to a route's compiled context and a few fields of a reply.
//
// Public hooks cannot run before or after all the others, and do not see routes that were declared before the plugin.
// The cache needs both: it must take a payload before any `onSend` hook changes it, and answer 304 only after all have
// set their headers. The symbols are found by their descriptions, so that any copy of Fastify will do.
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { fail } from '../util/errors.js'

export type Done = (error: unknown, payload?: unknown) => void
export type PayloadHook = (request: FastifyRequest, reply: FastifyReply, payload: unknown, done: Done) => unknown
export type Handler = (request: FastifyRequest, reply: FastifyReply) => unknown

export interface RouteContext {
  readonly server: FastifyInstance
  readonly config: { readonly url?: string, readonly method?: string | readonly string[], readonly asc?: unknown }
  handler: Handler
  preSerialization: PayloadHook[] | null
  onSend: PayloadHook[] | null
  onError: PayloadHook[] | null
}

/** Reads the field whose symbol has this description. */
function field (description: string, required: boolean): (owner: object) => unknown {
  let known: symbol | undefined
  return (owner) => {
    const fields = owner as Record<symbol, unknown>
    if (known !== undefined && known in fields) return fields[known]
    known = Object.getOwnPropertySymbols(owner).find((symbol) => symbol.description === description)
    if (known !== undefined) return fields[known]
    if (required) throw fail('ASC_ERR_REGISTRATION', `This version of Fastify has no ${description}, which fastify-asc needs. Upgrade fastify-asc`)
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
export const pendingCookiesOf = field('fastify.reply.setCookies', false) as (reply: FastifyReply) => Map<string, unknown> | null | undefined
