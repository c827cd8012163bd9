// A request's way to its page when memory does not have that under the route's key: through the layers, past pages that
// are not right for it, and at last to the handler. Requests for one key share a run of the handler, if they may.
import type { Handle } from '../../cache/handle.js'
import type { LoadContext } from '../../cache/load/load-context.js'
import type { Outcome } from '../../cache/read/outcome.js'
import { Deferred } from '../../util/deferred.js'
import { ignore } from '../../util/errors.js'
import { later, run } from '../handler.js'
import { HandlerFailure, OwnFailure } from './failure.js'
import { shortened } from './key.js'
import type { Page } from './page.js'
import { ReadyPage } from './present.js'
import type { Refresh, Refreshes } from './refresh.js'
import { Render } from './render.js'
import type { Asker, RoutePlan } from './route-plan.js'
import { Turnstile } from './turnstile.js'
import { Uncacheable } from './uncacheable.js'

/** A request passes this many pages that are not right for it before it stops looking. */
const DEEPEST = 6

/** Where a request has got to. */
interface Step {
  readonly id: string
  readonly handle: Handle
  /** How many pages it has passed. */
  readonly depth: number
  /** How many runs it has waited for that failed or hung. */
  readonly setbacks: number
}

export class Lookups {
  private readonly uncacheable = new Uncacheable()
  private readonly turnstile: Turnstile

  constructor (private readonly plan: RoutePlan, private readonly refreshes: Refreshes) {
    this.turnstile = new Turnstile(plan.policy.timeout)
  }

  /** Like the other public methods, it stands in for the handler, and returns what that would. */
  read (asker: Asker, id: string): unknown {
    return this.readLayers(asker, { id, handle: this.plan.handle, depth: 0, setbacks: 0 })
  }

  /** For a page that memory has under the route's key, and that may not be right for the request. */
  check (asker: Asker, id: string, outcome: Outcome): unknown {
    return this.use(asker, { id, handle: this.plan.handle, depth: 0, setbacks: 0 }, outcome)
  }

  /** Runs the handler for a request that was injected to renew a page. */
  refresh (asker: Asker, { context, page, mustFit }: Refresh): unknown {
    if (mustFit !== undefined && !this.plan.fits.accepts(mustFit, asker.state.reply)) {
      page.reject(new Error('the repeated request differs from the first in something that the handler reads'))
      return asker.state.reply.code(204).send()
    }
    const render = new Render(asker, this.plan, context, undefined)
    render.result.promise.then(page.resolve, page.reject)
    return render.run()
  }

  private descend (asker: Asker, key: string, depth: number): unknown {
    const { handle, policy, notices } = this.plan
    const id = shortened(key)
    if (key.length > policy.maxKeyLength || depth > DEEPEST) {
      notices.notStored('long', String(policy.maxKeyLength))
      return run(asker.state, asker.handler)
    }
    const step = { id, handle, depth, setbacks: 0 }
    const item = handle.memoryItem(id)
    if (item === undefined) return this.readLayers(asker, step)
    return this.use(asker, step, { item, tier: policy.front?.tier })
  }

  private async readLayers (asker: Asker, step: Step): Promise<unknown> {
    const { state, handler } = asker
    const { id, handle } = step
    const mayQueue = !this.uncacheable.has(id)
    if (!mayQueue && handle.engine.flights.get(id) !== undefined) return later(state.reply, run(state, handler))

    let hasEnded = false
    const chosen = new Deferred<Render>()
    const load = (_key: unknown, context: LoadContext<unknown>): Promise<Page | undefined> => {
      if (answersEarly(context, handle)) return this.refreshes.start(asker, context, step.depth > 0)
      // A request that has ended no longer knows what its hooks have read.
      hasEnded = state.sending || state.clientLeft
      if (hasEnded) throw new HandlerFailure('the request ended before its handler could run')
      const render = new Render(asker, this.plan, context, Promise.resolve().then(() => reading).catch(ignore))
      chosen.resolve(render)
      render.result.promise.then((page) => this.learn(step, render, page), ignore)
      return render.result.promise
    }
    // A handler may leave out the body for HEAD, so only GET fills the cache.
    const options = { loader: state.request.method === 'GET' ? load : null, turns: mayQueue ? 1 : 0 }
    const reading: Promise<Outcome> = (async () => await handle.lookUp(id, options))()
    const first = await Promise.race([chosen.promise, reading.catch((error: unknown) => ({ error }))])
    if (first instanceof Render) return later(state.reply, first.run())
    // The route's `handlerTimeout` may have answered meanwhile.
    if (state.sending) return state.reply
    if (hasEnded) return later(state.reply, run(state, handler))
    return later(state.reply, 'error' in first ? this.recover(asker, step, first.error) : this.use(asker, step, first))
  }

  private use (asker: Asker, step: Step, outcome: Outcome): unknown {
    const { state, handler } = asker
    const { fits, freshHandle, policy, notices } = this.plan
    const { item } = outcome
    const page = item?.value as Page | undefined
    if (item === undefined || page === undefined) return run(state, handler)
    const known = ReadyPage.find(item, this.plan)
    const path = known?.isSurelyFor(state.reply) === true ? undefined : fits.pathPast(page, state.reply)
    if (path !== undefined) return this.descend(asker, step.id + path, step.depth + 1)
    const isTooOld = outcome.stale !== undefined && page.neverStale === true
    if (isTooOld) return this.readLayers(asker, { ...step, handle: freshHandle })
    if (step.depth > 0) notices.variantServed()
    const ready = known ?? ReadyPage.keep(item, this.plan, state)
    ready.present(state, outcome, policy)
    state.reply.send()
    return undefined
  }

  private learn ({ id, depth }: Step, render: Render, page: Page | undefined): void {
    if (render.isLastinglyRefused) this.uncacheable.add(id)
    else if (page !== undefined) this.uncacheable.delete(id)
    if (page?.fit !== undefined && depth > 0) this.plan.notices.variantStored(page.fit.reads)
  }

  /**
   * The run that the request has waited for has failed or hung. One failure may be chance, so those who waited share a
   * second run. If that fails too they take its answer, or, if it is not right for them, run a few at a time.
   */
  private recover (asker: Asker, step: Step, error: unknown): unknown {
    const { state, handler } = asker
    const next = { ...step, setbacks: step.setbacks + 1 }
    if (error instanceof OwnFailure) return this.takeTurn(asker, next)
    if (!(error instanceof HandlerFailure)) {
      const isFirstHang = (error as { code?: unknown } | null)?.code === 'ASC_ERR_TIMEOUT' && step.setbacks < 2
      return isFirstHang ? this.takeTurn(asker, { ...step, setbacks: 2 }) : run(state, handler)
    }
    if (step.setbacks === 0) return this.readLayers(asker, next)
    if (error.isRightFor(state.reply, this.plan.fits)) return error.sendTo(state.reply)
    return this.takeTurn(asker, next)
  }

  private async takeTurn (asker: Asker, step: Step): Promise<unknown> {
    const { state, handler } = asker
    const turn = await this.turnstile.enter(step.id, state)
    if (turn === 'gone') return state.reply
    return turn === 'run' ? later(state.reply, run(state, handler)) : await this.readLayers(asker, step)
  }
}

/** Whether the request may be answered with the previous page before the load has ended. */
function answersEarly ({ background, previous }: LoadContext<unknown>, { policy }: Handle): boolean {
  return background || (previous !== undefined && policy.softTimeout !== Infinity)
}
