// Clears the URL of one POST, PUT, PATCH or DELETE.
//
// The clear has to come after the handler's work, and before the answer if there is one. As a rule both hold at the
// last `onSend` hook. But the client may leave, the route may time out, the reply may fail, and a handler may answer
// first and write afterwards. So each sign that the handler has got further clears again.
import type { FastifyReply } from 'fastify'
import { ignore } from '../../util/errors.js'
import type { UrlWrite } from '../response-state.js'
import { listen } from './listen.js'
import { started } from './started.js'

export class Write implements UrlWrite {
  /** What was first sent: the status that the handler chose, or an error that was thrown or sent in its place. */
  private answer: number | 'error' | 'timeout' | undefined = undefined
  private cleared = false
  /** Whether the latest clear stands for all that has run in this task. */
  private covered = false

  constructor (private readonly reply: FastifyReply, private readonly invalidate: () => Promise<void>) {}

  /** Returns what the handler returns. */
  run (handler: () => unknown): unknown {
    const { reply } = this
    listen(reply, 'send', (payload) => this.sending(payload))
    reply.raw.once('finish', () => this.ended()).once('close', () => this.ended())
    const result = started(handler(), reply)
    if (result instanceof Promise) result.then(() => this.settled(), () => this.settled())
    return result
  }

  /** For the last `onSend` hook. Returns `undefined` if there is nothing to wait for. */
  beforeAnswer (): Promise<void> | undefined {
    return this.isRefused ? undefined : this.clear()
  }

  /** A handler that answers with an error status has changed nothing. One that throws may have, but for a 4xx. */
  private get isRefused (): boolean {
    const { statusCode } = this.reply
    if (this.answer === 'error') return statusCode >= 400 && statusCode < 500
    return this.answer !== 'timeout' && (this.answer ?? statusCode) >= 400
  }

  private get isAnswered (): boolean {
    return this.cleared || this.reply.sent
  }

  private sending (payload: unknown): void {
    // The route has timed out, and this is the handler's own answer.
    if (this.isAnswered && !this.covered) this.clearInBackground()
    if (!(payload instanceof Error)) this.answer ??= this.reply.statusCode
    else this.answer ??= (payload as { code?: unknown }).code === 'FST_ERR_HANDLER_TIMEOUT' ? 'timeout' : 'error'
  }

  private settled (): void {
    const clientLeft = this.reply.request.socket?.destroyed === true
    // Otherwise the answer is on its way to the hooks, or to the end of the response.
    if (!this.covered && (this.isAnswered || clientLeft)) this.clearInBackground()
  }

  private ended (): void {
    if (!this.cleared) this.clearInBackground()
    // A handler that returns its reply settles now, and has done nothing since.
    else if (this.answer !== 'timeout') this.coverThisTask()
  }

  private clearInBackground (): void {
    if (this.isRefused) return
    // It fails only when the app has closed, or when the clear is queued for a layer.
    this.clear().catch(ignore)
  }

  private clear (): Promise<void> {
    this.cleared = true
    this.coverThisTask()
    return this.invalidate()
  }

  private coverThisTask (): void {
    this.covered = true
    // A tick that a microtask asks for comes after all the other microtasks.
    Promise.resolve().then(() => process.nextTick(() => { this.covered = false }), ignore)
  }
}
