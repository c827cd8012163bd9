import type { FastifyReply } from 'fastify'
import type { Fits } from './fit.js'
import type { Page } from './page.js'
import { setHeaders } from './present.js'

/** What a failing handler did. `error` is what it threw, which each request's error handler answers for itself. */
export interface FailedAnswer {
  readonly page: Page
  readonly error: Error | undefined
}

/** Whether the origin needs fewer requests, and not those of all who wait at once. */
export function isFailure (status: number): boolean {
  return status >= 500 || status === 408 || status === 429
}

/** Ends the load of a response whose failure may be its request's own. Those who wait run for themselves. */
export class OwnFailure extends Error {}

/** Ends the load of a response that is a 5xx. It is never stored, but those who wait for it may take it. */
export class HandlerFailure extends Error {
  // Private, so that a log line of this error does not show the response.
  readonly #answer: FailedAnswer | undefined

  constructor (message: string, answer?: FailedAnswer) {
    super(message)
    this.#answer = answer
  }

  isRightFor (reply: FastifyReply, fits: Fits): boolean {
    return this.#answer !== undefined && fits.accepts(this.#answer.page, reply)
  }

  sendTo (reply: FastifyReply): void {
    const { page: { status, headers, body, binary }, error } = this.#answer as FailedAnswer
    reply.code(status)
    setHeaders(reply, headers)
    reply.send(error ?? (binary ? Buffer.from(body as string, 'base64') : body ?? undefined))
  }
}
