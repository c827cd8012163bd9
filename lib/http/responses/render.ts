// One run of a handler whose response is wanted for the cache. The response goes out the usual way, and is taken in
// passing: `capture` or `fail` runs ahead of the `onSend` hooks, and `finish` after them.
import type { FastifyReply } from 'fastify'
import type { LoadContext } from '../../cache/load/load-context.js'
import type { Outcome } from '../../cache/read/outcome.js'
import type { Item } from '../../data/item.js'
import { nextTurn, now } from '../../util/clock.js'
import { Deferred } from '../../util/deferred.js'
import { ignore } from '../../util/errors.js'
import { Kept } from '../body.js'
import { cacheStatus } from '../cache-status.js'
import { hasUser } from '../credentials.js'
import { etagOf } from '../etag.js'
import { later, run } from '../handler.js'
import { setCacheStatus } from '../headers.js'
import type { Recording } from '../response-state.js'
import { addVary } from '../vary.js'
import { Changes } from './changes.js'
import { PageDependencies } from './dependencies.js'
import { Draft, isStorable, type Refusal, type Scene } from './draft.js'
import { HandlerFailure, isFailure, OwnFailure, type FailedAnswer } from './failure.js'
import { listen } from './listen.js'
import { keepDraft } from './page-body.js'
import type { Page } from './page.js'
import { ReadyPage } from './present.js'
import { isParsed } from './reads/reads.js'
import { unwatched } from './reads/unwatched.js'
import { Watch } from './reads/watch.js'
import type { Asker, RoutePlan } from './route-plan.js'
import { started } from './started.js'

/** Answers to one request's conditions. They say nothing of the next request for the URL. */
const CONDITIONAL = new Set(['206', '304', '412', '416'])

export class Render implements Recording, Scene {
  /** The loader's result: `undefined` for a response that is neither stored nor shared. */
  readonly result = new Deferred<Page | undefined>()
  readonly dependencies: PageDependencies
  readonly changes: Changes
  readonly watch: Watch
  /** For a handler that fails. It is judged before the handler can change the request. */
  private readonly previousMayStandIn: boolean
  private refusal: Refusal | undefined = undefined
  /** Whether the result is settled, or the load has ended without it. */
  private isOver = false
  private captured = false
  /** The response, until the `onSend` hooks have had their say. */
  private draft: Draft | undefined = undefined
  private vary: readonly string[] = []
  /** Set once the handler has thrown. Its answer is unset if no other request may have it. */
  private thrown: { readonly answer: FailedAnswer | undefined } | undefined = undefined

  /** `reading` is the read that this render loads for, unless it is a background refresh. */
  constructor (
    readonly asker: Asker,
    readonly plan: RoutePlan,
    private readonly context: LoadContext<unknown>,
    private readonly reading: Promise<Outcome | void> | undefined
  ) {
    const { state, partition } = asker
    const { reply } = state
    this.dependencies = new PageDependencies(context.hints.dependencies, partition, plan.sameForAll)
    const previous = context.previous as Page | undefined
    const mayBeStale = previous !== undefined && previous.neverStale !== true
    this.previousMayStandIn = mayBeStale && plan.fits.accepts(previous, reply)
    this.changes = new Changes(reply)
    this.watch = new Watch(state, plan, this.changes.before)
  }

  /** Whether the next response for the key is likely to be refused too. */
  get isLastinglyRefused (): boolean {
    const { reason, detail = '' } = this.refusal ?? {}
    return reason !== undefined && reason !== 'value' && !CONDITIONAL.has(detail)
  }

  /** Returns what the handler returns. */
  run (): unknown {
    const { state } = this.asker
    const { reply } = state
    // A response that goes around the hooks may stay open for hours, and nobody should wait for it.
    const escapes = (): void => this.refuse({ reason: 'form', detail: 'is hijacked or written to reply.raw' })
    listen(reply, 'hijack', escapes)
    listen(reply.raw, 'writeHead', escapes)
    this.followSending()
    // A signal is slow to make, and the end of the read says the same.
    if (this.reading === undefined) this.context.signal.addEventListener('abort', () => this.abandon())
    else this.reading.then(() => this.abandon(), ignore)
    state.response?.record(this)
    state.reportEarlierReads(this.dependencies)
    let result: unknown
    // The client may leave, and the handler still answer for those who wait. Only if it does not are they let go.
    reply.raw.once('close', async () => {
      if (this.captured) return
      if (result instanceof Promise) await result.catch(ignore)
      await nextTurn()
      if (!this.captured) this.end(undefined)
    })
    unwatched(() => this.watch.start())
    return (result = this.callHandler())
  }

  /** A user's id may equal a tenant's, so a partition from another function than the route's divides the responses. */
  usePartitionOf (cache: string, setting: unknown): void {
    if (this.asker.partition !== undefined && setting !== this.plan.partitionSetting) this.watch.addPartition(cache)
  }

  capture (payload: unknown): Kept | undefined {
    const { state } = this.asker
    const served = state.servedPayload?.kept
    const isFirst = this.beginSending()
    const etag = isStorable(payload) ? served?.etag ?? etagOf(payload ?? '') : undefined
    const draft = new Draft(this, payload, etag ?? '')
    const refusal = draft.refusalToStore()
    this.vary = draft.varyingHeaders
    addVary(state.reply, [...this.changes.varyBefore, ...this.vary])
    if (!isFirst) this.end(undefined)
    else if (isFailure(draft.status)) this.reject(new OwnFailure(`the handler answered ${draft.status}`))
    else if (this.watch.isDisturbed) this.reject(new HandlerFailure('the client left'))
    else if (refusal !== undefined) this.refuse(refusal)
    if (!isFirst || etag === undefined || !isStorable(payload)) return served
    if (this.isOver) return new Kept(undefined, etag)
    this.draft = draft
    return Kept.draft(payload, etag)
  }

  async fail (payload: unknown): Promise<void> {
    const { asker: { state }, plan } = this
    const isFirst = this.beginSending()
    if (this.isOver) return
    if (!isFirst) return this.reject(new OwnFailure('an onSend hook failed'))
    const answer = this.thrown === undefined ? this.failedAnswer(payload, undefined) : this.thrown.answer
    this.reject(new HandlerFailure(`the handler answered ${state.reply.statusCode}`, answer))
    const outcome = await this.reading
    if (outcome?.stale === undefined || !this.previousMayStandIn) return
    this.changes.undo()
    new ReadyPage(outcome.item as Item, state.route).present(state, outcome, plan.policy)
  }

  async finish (): Promise<void> {
    const { asker: { state }, plan, context, dependencies, draft } = this
    if (draft === undefined || this.isOver) return this.end(undefined)
    const refusal = draft.lateRefusal()
    if (refusal !== undefined) return this.refuse(refusal)
    const objection = await dependencies.objection()
    if (objection !== undefined) return this.refuse({ reason: objection === 'personal' ? objection : 'value' })

    const { userTags, tags } = dependencies.ofLoad
    context.hints.storeTags = [...userTags, ...tags, ...plan.tagsFor(state.request)]
    if (draft.lifetime.ttl !== undefined) context.setTtl(draft.lifetime.ttl)
    const isForAll = plan.sameForAll && this.asker.partition === undefined
    if (this.watch.readUser && isForAll && hasUser(state.request)) plan.notices.sharedDespiteUser()
    this.end(draft.toPage(this.vary))
    const outcome = await this.reading
    if (outcome !== undefined) this.report(outcome)
  }

  private report (outcome: Outcome): void {
    const { asker: { state }, plan: { policy, notices } } = this
    keepDraft(state.kept, outcome.item, state.route)
    if (outcome.item?.size === Infinity) notices.notStored('large', String(policy.maxValueBytes))
    else if (outcome.item?.ttl === 0) notices.notStored('ttl', 'ttl')
    else if (outcome.overtaken === true) notices.notStored('value')
    else if (outcome.stored !== true && outcome.tier === undefined) notices.notStored('untaken')
    const isStored = outcome.stored === true && outcome.tier === undefined
    if (isStored && state.route.cacheStatus !== false) setCacheStatus(state, cacheStatus(outcome, policy, now()))
  }

  /** The error handler and the `preSerialization` hooks are part of the page, and Fastify calls them from `send`. */
  private followSending (): void {
    const { reply } = this.asker.state
    const send = reply.send as (payload: unknown) => FastifyReply
    reply.send = (payload?: unknown) => {
      if (payload instanceof Error) this.noteThrown(payload)
      return this.dependencies.ofLoad.run(() => send.call(reply, payload))
    }
  }

  /** A handler that clones the headers or the query fails on the watch's proxies, and runs again without them. */
  private callHandler (): unknown {
    const { state, handler } = this.asker
    const retry = (error: unknown): unknown => {
      const failedToClone = (error as Partial<Error> | null)?.name === 'DataCloneError'
      if (!failedToClone || !this.watch.withdrawProxies()) throw error
      return this.callHandler()
    }
    const settled = (payload: unknown): unknown => {
      if (payload === undefined) this.watch.handlerReturnedNothing()
      return payload
    }
    try {
      const result = this.dependencies.ofLoad.run(() => started(run(state, handler), state.reply))
      return result instanceof Promise ? result.then(settled, (error) => later(state.reply, retry(error))) : result
    } catch (error) {
      return retry(error)
    }
  }

  /** Returns `false` if a hook has failed, and this is the error that is sent in the response's place. */
  private beginSending (): boolean {
    const isFirst = !this.captured
    this.captured = true
    this.draft = undefined
    this.stopWatching()
    return isFirst
  }

  /** Taken before the error handler, whose own reads of the request do not matter where it runs for each. */
  private noteThrown (error: Error): void {
    if (!this.captured) this.thrown ??= { answer: unwatched(() => this.failedAnswer(undefined, error)) }
  }

  private failedAnswer (payload: unknown, error: Error | undefined): FailedAnswer | undefined {
    const { personal, crossesPartitions } = this.dependencies.ofLoad
    const draft = new Draft(this, payload, '')
    const isOwn = personal || crossesPartitions || this.watch.isDisturbed || draft.refusalToShare() !== undefined
    return isOwn ? undefined : { page: draft.toPage([]), error }
  }

  /** For a run that went wrong, where the next may not. */
  private reject (failure: HandlerFailure | OwnFailure): void {
    if (this.isOver) return
    this.isOver = true
    this.result.reject(failure)
    if (this.watch.isDisturbed) this.plan.notices.notStored('left')
    else this.plan.notices.notStored('status', String(this.asker.state.reply.statusCode))
  }

  private refuse (refusal: Refusal): void {
    if (this.isOver) return
    this.refusal = refusal
    this.end(undefined)
    this.plan.notices.notStored(refusal.reason, refusal.detail)
  }

  /** If the load has ended without a result, it has timed out or the app has closed. */
  private abandon (): void {
    if (this.isOver) return
    const { notices, policy, handle } = this.plan
    if (!handle.engine.lifecycle.closed) notices.notStored('slow', String(policy.timeout))
    this.end(undefined)
  }

  private end (page: Page | undefined): void {
    this.isOver = true
    this.stopWatching()
    this.result.resolve(page)
  }

  private stopWatching (): void {
    this.watch.stop()
    const { texts } = this.watch.findings()
    if (texts.some(([read]) => !isParsed(read) && read !== 'services:')) this.plan.fits.distrustUnmarked()
  }
}
