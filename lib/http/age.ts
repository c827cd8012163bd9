// The `Age` of a cached response, which a browser takes off the lifetime that the response states.
//
// That is right for a `max-age` that the handler set, which began when the handler ran. One from `http` or from a hook
// begins with this request, and `Expires` is measured against this response's `Date`. With those, `Age` is left out.
import type { RequestState } from './request-state.js'
import type { Shown } from './response-state.js'

const MAX_AGE = /\b(?:max-age|s-maxage)=/i

export function setAge (state: RequestState): void {
  const { response } = state
  if (response?.shown === undefined) return
  if (!isLifetimeFromNow(state, response.shown)) state.headers.fields.age = `${response.age}`
}

/** Runs after the `onSend` hooks of others, one of which may have stated a lifetime. */
export function reviseAge (state: RequestState): void {
  const shown = state.response?.shown
  if (shown === undefined || state.headers.fields.age === undefined) return
  if (isLifetimeFromNow(state, shown)) state.reply.removeHeader('age')
}

function isLifetimeFromNow ({ headers }: RequestState, shown: Shown): boolean {
  const { cacheControl } = headers
  if (cacheControl === undefined || !MAX_AGE.test(String(cacheControl))) return headers.expires !== undefined
  return String(cacheControl) !== shown.cacheControl
}
