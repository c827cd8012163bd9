import { fail } from '../../util/errors.js'
import type { Outcome } from '../../cache/read/outcome.js'
import type { RequestState } from '../request-state.js'
import type { RequestView } from './served.js'

/** `(cacheName, key, options?)` or `(key, loader, options?)`. It sends nothing, and only notes what it gave out. */
export function cachedGet (state: RequestState, first: unknown, second: unknown, options: unknown): Promise<unknown> {
  if (typeof options === 'function') {
    const problem = 'cachedGet takes (cacheName, key, options) or (key, loader, options), not a name and a loader'
    throw fail('ASC_ERR_INVALID_OPTION', `${problem}. Give the loader to the cache as "get"`)
  }
  const inline = typeof second === 'function'
  const view = state.view(inline ? undefined : String(first))
  const found = inline ? view.lookUp(first, { loader: second, options }) : view.lookUp(second, { options })
  if (found instanceof Promise) return found.then((outcome) => serve(state, view, outcome))
  return Promise.resolve(serve(state, view, found))
}

function serve (state: RequestState, view: RequestView, outcome: Outcome): unknown {
  const value = view.handOut(outcome.item)
  state.served = { view, outcome, value, earlier: state.served }
  if (value === undefined) throw Object.assign(fail('ASC_ERR_NOT_FOUND', 'Not Found'), { statusCode: 404 })
  return value
}
