import type { FastifyReply } from 'fastify'

/** A handler's result as that of a promise. One that returned nothing will send by itself, and Fastify must wait for that. */
export function later (reply: FastifyReply, result: unknown): unknown {
  return result === undefined ? reply : result
}
