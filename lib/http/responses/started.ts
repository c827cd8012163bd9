import type { FastifyReply } from 'fastify'

/** A handler's result, as a promise if it is lazy. A query builder runs only when it is awaited, and each time. */
export function started (result: unknown, reply: FastifyReply): unknown {
  const isThenable = typeof (result as Partial<PromiseLike<unknown>> | null | undefined)?.then === 'function'
  return isThenable && result !== reply ? Promise.resolve(result) : result
}
