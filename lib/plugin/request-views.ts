import type { FastifyReply, FastifyRequest } from 'fastify'
import { RequestState } from '../http/request-state.js'
import type { PageDependencies } from '../http/responses/dependencies.js'
import type { Route } from '../http/route.js'
import { nextTurn } from '../util/clock.js'
import { ignore } from '../util/errors.js'
import { find, OWN, type Bindings } from './bindings.js'
import { View } from './view.js'

/** One request, with its views. Whether it has ended is read off the reply when asked, so it needs no listener. */
export class RequestViews extends RequestState {
  /** Most requests use one cache, which needs no Map. */
  private firstName: string | undefined = undefined
  private first: View | undefined = undefined
  private others: Map<string, View> | undefined = undefined
  /** The handler has settled, or the reply has passed its hooks, after the client left. */
  private abandoned = false
  private cleanUp: (() => unknown) | undefined = undefined

  constructor (request: FastifyRequest, reply: FastifyReply, route: Route, readonly bindings: Bindings) {
    super(request, reply, route)
  }

  /** The reply is sent, or the client has left. */
  get ended (): boolean {
    return this.reply.raw.writableEnded || this.clientLeft
  }

  /** No handler is at work on the request any more. */
  get over (): boolean {
    if (this.reply.raw.writableEnded) return true
    return (this.abandoned || this.reply.sent) && this.clientLeft
  }

  view (name = OWN): View {
    const known = name === this.firstName ? this.first : this.others?.get(name)
    if (known !== undefined) return known
    const view = new View(this, find(this.bindings, name))
    this.firstName ??= name
    if (this.firstName === name) this.first = view
    else (this.others ??= new Map()).set(name, view)
    return view
  }

  reportEarlierReads (dependencies: PageDependencies): void {
    this.first?.reportEarlierReads(dependencies)
    this.others?.forEach((view) => view.reportEarlierReads(dependencies))
  }

  handled (): void {
    if (!this.clientLeft) return
    // Fastify sends the handler's result a step later, and the hooks that follow may still read.
    nextTurn().then(() => {
      this.abandoned = true
      this.finish()
    }, ignore)
  }

  /** Calls `cleanUp` once the response is out, or, if the client leaves, once the handler has done its work. */
  whenOver (cleanUp: () => unknown): void {
    const { raw } = this.reply
    this.cleanUp = cleanUp
    const isOut = this.over && (raw.writableFinished || this.clientLeft)
    if (isOut) nextTurn().then(() => this.finish(), ignore)
    else raw.once('close', () => { if (this.over || this.sending) this.finish() })
  }

  private finish (): void {
    const { cleanUp } = this
    this.cleanUp = undefined
    cleanUp?.()
  }
}
