// Lets the cache wait, before a handler or in `onSend`, without changing what a handler has to do.
import type { FastifyReply } from 'fastify'
import type { RequestState } from './request-state.js'
import type { Done, Handler } from './internals.js'

/** Calls the route's own handler, and returns its result. */
export function run (state: RequestState, handler: Handler): unknown {
  const result = handler(state.request, state.reply)
  if (state.route.guarded && result instanceof Promise) {
    const handled = (): void => state.handled()
    result.then(handled, handled)
  }
  return result
}

/** A handler's result as that of a promise. One that returned nothing sends by itself, and Fastify must wait. */
export function later (reply: FastifyReply, result: unknown): unknown {
  return result === undefined ? reply : result
}

/**
 * Pauses the `onSend` hooks until `work` has settled.
 *
 * An async handler or hook may call `reply.send` and not return the reply. That works only while sending is
 * synchronous: else Fastify finds the reply unsent, and sends a second time or goes on to the handler. So the reply
 * counts as sent for the length of the pause, and whoever awaits it meanwhile waits for the real end.
 */
export function pause (reply: FastifyReply, work: Promise<unknown>, resume: () => void, fail: Done): void {
  const release = (): void => {
    Reflect.deleteProperty(reply, 'then')
    Reflect.deleteProperty(reply, 'sent')
  }
  const resumed = work.then(() => {
    release()
    resume()
  }).catch((error: unknown) => {
    release()
    fail(error)
  })
  const then: FastifyReply['then'] = (fulfilled, rejected) => {
    resumed.then(() => reply.then(fulfilled, rejected), rejected)
  }
  Object.defineProperties(reply, {
    sent: { value: true, configurable: true },
    then: { value: then, configurable: true }
  })
}
