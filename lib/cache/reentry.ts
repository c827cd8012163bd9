// Tells whether the running code was called by a given load, so that a loader that asks for its own key gets an error
// instead of waiting for itself.
//
// AsyncLocalStorage would say so too, but before Node 24 it slows every promise in the process. V8's stack traces follow
// `await` at no cost until one is taken, so each load runs under a function with a name of its own. Where a trace breaks
// off (callbacks, a cycle through another key), the load's `timeout` ends the wait.
import type { MaybePromise } from './store.js'

let loads = 0

export function nameLoad (): string {
  return `ascLoad${++loads}_`
}

export function runAs<T> (name: string, loader: () => MaybePromise<T>): Promise<T> {
  return Object.defineProperty(async () => await loader(), 'name', { value: name })()
}

export function calledBy (name: string): boolean {
  const { stackTraceLimit, prepareStackTrace } = Error
  const trace: { stack?: unknown } = {}
  try {
    Error.stackTraceLimit = 50
    Error.prepareStackTrace = (_error, frames) => frames.some((frame) => frame.getFunctionName() === name)
    Error.captureStackTrace(trace)
    return trace.stack === true
  } catch {
    // `Error` is frozen.
    return false
  } finally {
    Reflect.set(Error, 'stackTraceLimit', stackTraceLimit)
    Reflect.set(Error, 'prepareStackTrace', prepareStackTrace)
  }
}
