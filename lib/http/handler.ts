// Lets the cache wait, before a handler or in `onSend`, without changing what a handler has to do.
import type { FastifyReply } from 'fastify'
import type { RequestState } from './request-state.js'
import type { Done, Handler } from './internals.js'

const kResumed = Symbol('fastify-asc.resumed')

type Pausable = FastifyReply & { [kResumed]?: Promise<void> }

/** These stay on the reply, since deleting a property would slow V8 down at every place that the reply then passes. */
const PAUSABLE: PropertyDescriptorMap = {
  sent: {
    configurable: true,
    get (this: Pausable): boolean {
      return this[kResumed] !== undefined || Reflect.get(Object.getPrototypeOf(this), 'sent', this)
    }
  },
  then: {
    configurable: true,
    value (this: Pausable, fulfilled: () => void, rejected: (error: Error) => void): void {
      const resumed = this[kResumed]
      if (resumed === undefined) Object.getPrototypeOf(this).then.call(this, fulfilled, rejected)
      else resumed.then(() => this.then(fulfilled, rejected), rejected)
    }
  }
}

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
  const pausable = Object.defineProperties(reply, PAUSABLE) as Pausable
  pausable[kResumed] = work.then(() => {
    pausable[kResumed] = undefined
    resume()
  }).catch((error: unknown) => {
    pausable[kResumed] = undefined
    fail(error)
  })
}
