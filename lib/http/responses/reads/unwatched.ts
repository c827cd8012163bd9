// Work whose reads of a request do not shape its response: the cache's own, Fastify's, and writing a line of the log.
import { ignore } from '../../../util/errors.js'

type Method = (...args: never[]) => unknown

const LOG_METHODS = ['trace', 'debug', 'info', 'warn', 'error', 'fatal', 'child']

let depth = 0

export function isUnwatched (): boolean {
  return depth > 0
}

/** Calls `method`, which must be synchronous, with nothing that it reads counted. */
export function callUnwatched (method: Method, receiver: unknown, args: unknown[]): unknown {
  depth++
  try {
    return Reflect.apply(method, receiver, args)
  } finally {
    depth--
  }
}

export function unwatched<T> (work: () => T): T {
  return callUnwatched(work, undefined, []) as T
}

/** The opposite of `unwatched`, for a read that must count although the cache itself makes it. */
export function watched (work: () => void): void {
  const outer = depth
  depth = 0
  try {
    work()
  } finally {
    depth = outer
  }
}

/** Keeps what these methods read from counting, on this one object. */
export function exemptMethods (target: object, names: readonly string[]): void {
  for (const name of names) {
    const method: Method | undefined = Reflect.get(target, name)
    if (method !== undefined) Reflect.set(target, name, (...args: unknown[]) => callUnwatched(method, target, args))
  }
}

const exempted = new WeakMap<object, { watches: number, readonly undo: Array<() => void> }>()
const wrappers = new WeakSet<Method>()

/** Keeps a logger's serialisers and mixins from counting, until the function that it returns is called. */
export function exemptLogger (logger: object): () => void {
  const exempt = (name: string): (() => void) => exemptLogMethod(logger, name)
  const exemption = exempted.get(logger) ?? { watches: 0, undo: LOG_METHODS.map(exempt) }
  exempted.set(logger, exemption)
  exemption.watches++
  return () => {
    if (--exemption.watches > 0) return
    exempted.delete(logger)
    for (const step of exemption.undo) step()
  }
}

function exemptLogMethod (logger: object, name: string): () => void {
  const method: Method | undefined = Reflect.get(logger, name)
  // A level that is turned off reads nothing, and the logger of a request inherits most methods from that of the app.
  if (typeof method !== 'function' || method.name === 'noop' || wrappers.has(method)) return ignore
  const wasOwn = Object.hasOwn(logger, name)
  const wrapper = function (this: unknown, ...args: unknown[]): unknown {
    const result = callUnwatched(method, this, args)
    // A child with a level of its own inherits no method.
    if (name === 'child') LOG_METHODS.forEach((other) => exemptLogMethod(result as object, other))
    return result
  }
  wrappers.add(wrapper)
  Reflect.set(logger, name, wrapper)
  return () => {
    // A change of level may have replaced it.
    if (Reflect.get(logger, name) !== wrapper) return
    if (wasOwn) Reflect.set(logger, name, method)
    else Reflect.deleteProperty(logger, name)
  }
}
