// Calls the layers of a program for asc. `callbacks` says whether the program's own call came with one.
import { isDate, isNativeError, isRegExp } from 'node:util/types'
import { ignore } from '../util/errors.js'
import { styleOf, type Method } from './call-style.js'

export interface UserLayer {
  /** As asc's messages count it. */
  readonly number: number
  readonly methods: { readonly get?: unknown, readonly set?: unknown, readonly clear?: unknown }
}

/** Lets a value be `undefined` or a promise. */
export interface Box {
  readonly value: unknown
}

interface Reply extends Box {
  /** What was given to `done` as its first argument. */
  readonly error?: unknown
  readonly byCallback: boolean
}

/**
 * Asks each layer in turn. If none has the value, this rejects with the last error that was thrown (asc 2.1), or with
 * the one that the last layer gave to `done` (asc 2.0).
 */
export async function find (
  layers: readonly UserLayer[], key: unknown, callbacks: boolean
): Promise<{ box: Box, above: UserLayer[] } | undefined> {
  let failure: unknown
  for (const [index, layer] of layers.entries()) {
    const reply = await invoke(layer, 'get', [key], callbacks).catch((error: unknown) => { failure = error })
    if (reply === undefined) continue
    const { error, value, byCallback } = reply
    if (!error) {
      if (value !== undefined || (byCallback && callbacks)) return { box: { value }, above: layers.slice(0, index) }
    } else if (!(error instanceof Error || isNativeError(error))) {
      throw new Error(`layer ${layer.number} failed to return an instance of Error, returned: ${typeName(error)}`)
    } else if (index === layers.length - 1) {
      failure = error
    }
  }
  if (failure) throw failure
  return undefined
}

/** Calls the method on each layer that has it, top down. As in asc, a failure is ignored. */
export async function tell (
  layers: readonly UserLayer[], name: 'set' | 'clear', args: unknown[], callbacks: boolean
): Promise<void> {
  for (const layer of layers) {
    if (typeof layer.methods[name] === 'function') await invoke(layer, name, args, callbacks).catch(ignore)
  }
}

async function invoke (
  { methods }: UserLayer, name: keyof UserLayer['methods'], args: unknown[], callbacks: boolean
): Promise<Reply> {
  const method = methods[name] as Method
  const style = styleOf(method, args.length)
  const likelyByCallback = (): boolean => callbacks || styleOf(methods.get as Method, 1) === 'callback'
  const byCallback = style === 'unknown' ? likelyByCallback() : style === 'callback'
  if (!byCallback) return { value: await method.apply(methods, args), byCallback }
  return await new Promise((resolve, reject) => {
    const done = (error: unknown, value: unknown): void => resolve({ error, value, byCallback })
    const returned = method.call(methods, ...args, done)
    // An async function that throws will not call `done`.
    if (returned instanceof Promise) returned.catch(reject)
  })
}

/** The words that asc 2.0 has for types. */
function typeName (given: unknown): string {
  if (typeof given === 'number') return Number.isInteger(given) ? 'integer' : 'float'
  return Array.isArray(given) ? 'array' : isDate(given) ? 'date' : isRegExp(given) ? 'regex' : typeof given
}
