// Tells whether the running code was called by a given load, so that a loader that asks for its own key gets an error
// instead of waiting for itself.
//
// AsyncLocalStorage would say so too, but `track: false` is there to do without it. V8's stack traces follow `await` at
// no cost until one is taken, so each load runs under a function with a name of its own. Where a trace breaks off
// (callbacks, a cycle through another key), the load's `timeout` ends the wait.
import { randomUUID } from 'node:crypto'
import type { MaybePromise } from '../../data/store.js'

/** Calls a loader. Its `name` is that of no other runner. */
export type Runner = <T>(loader: () => MaybePromise<T>) => Promise<T>

const MAX_IDLE = 1000
/** Naming a function is a tenth of the cost of a miss, so runners are used again. */
const idle: Runner[] = []
/** Tells these runners from those of another copy of the package. */
const COPY = randomUUID()
let runners = 0

export function takeRunner (): Runner {
  return idle.pop() ?? newRunner()
}

function newRunner (): Runner {
  const runner: Runner = async (loader) => await loader()
  return Object.defineProperty(runner, 'name', { value: `ascLoad ${COPY} ${++runners}` })
}

/** For a runner whose loader has ended, and that no flight names any more. */
export function returnRunner (runner: Runner): void {
  if (idle.length < MAX_IDLE) idle.push(runner)
}

export function calledBy ({ name }: Runner): boolean {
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
