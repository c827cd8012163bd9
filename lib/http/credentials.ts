import type { FastifyRequest } from 'fastify'

/** Whether a hook has said who is asking. A decorator's placeholder, such as `null` or `''`, does not count. */
export function hasUser (request: FastifyRequest): boolean {
  let user: unknown
  try {
    // Middleware for Express sets it on the raw request.
    user = (request as { user?: unknown }).user ?? (request.raw as { user?: unknown }).user
  } catch {
    // It is a getter that refuses anonymous requests.
    return false
  }
  return user !== undefined && user !== null && user !== '' && user !== false && typeof user !== 'function'
}
