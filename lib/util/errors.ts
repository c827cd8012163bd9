import { inspect, types } from 'node:util'

const CODES = [
  'ASC_ERR_UNKNOWN_OPTION',
  'ASC_ERR_INVALID_OPTION',
  'ASC_ERR_UNKNOWN_LAYER',
  'ASC_ERR_UNKNOWN_CACHE',
  'ASC_ERR_NAME_TAKEN',
  'ASC_ERR_KEY_COLLISION',
  'ASC_ERR_REGISTRATION',
  'ASC_ERR_LAYER_UNSUPPORTED',
  'ASC_ERR_INVALID_KEY',
  'ASC_ERR_INVALID_TAG',
  'ASC_ERR_INVALID_VALUE',
  'ASC_ERR_FROZEN_VALUE',
  'ASC_ERR_PARTITION',
  'ASC_ERR_REQUEST_SCOPE',
  'ASC_ERR_REQUEST_ENDED',
  'ASC_ERR_TIMEOUT',
  'ASC_ERR_OVERLOADED',
  'ASC_ERR_LOADER_CYCLE',
  'ASC_ERR_BATCH_RESULT',
  'ASC_ERR_INVALIDATION_FAILED',
  'ASC_ERR_CHANGES_SETUP',
  'ASC_ERR_NOT_FOUND',
  'ASC_ERR_CLOSED'
] as const

/** The `code` of an error raised by this package. */
export type ErrorCode = typeof CODES[number]

/** An error raised by this package. */
export interface AscError extends Error {
  readonly code: ErrorCode
}

type ErrorClass = new (message: string, options?: { cause?: unknown }) => AscError

function errorClass (code: ErrorCode): ErrorClass {
  // Loggers print the name of the class.
  return class AscError extends Error {
    override readonly name = 'AscError'
    readonly code = code
  }
}

/** An error class for each code, as in Fastify: `error instanceof errorCodes.ASC_ERR_TIMEOUT`. */
export const errorCodes = Object.freeze(
  Object.fromEntries(CODES.map((code) => [code, errorClass(code)]))
) as Readonly<Record<ErrorCode, ErrorClass>>

export function fail (code: ErrorCode, message: string, cause?: unknown): AscError {
  return new errorCodes[code](message, cause === undefined ? undefined : { cause })
}

/** Names what was given, for a message. An object shows only its kind, because it may hold credentials. */
export function show (given: unknown): string {
  if (typeof given === 'function') return 'a function'
  if (Array.isArray(given)) return given.length === 0 ? 'an empty array' : 'an array'
  if (typeof given !== 'object' || given === null) return inspect(given, { maxStringLength: 60 })
  const kind: unknown = Object.getPrototypeOf(given)?.constructor?.name
  return !kind || kind === 'Object' ? 'an object' : `an instance of ${String(kind)}`
}

/** The way to a member, as code would write it: `.user["on save"][0]`. */
export function showPath (path: ReadonlyArray<string | number>): string {
  const isName = (step: string | number): boolean => typeof step === 'string' && /^[a-z_$][\w$]*$/i.test(step)
  return path.map((step) => isName(step) ? `.${step}` : `[${JSON.stringify(step)}]`).join('').slice(0, 500)
}

/** Also true of an error of another realm, as Node's own are under Jest. */
export function isError (value: unknown): value is Error {
  return value instanceof Error || types.isNativeError(value)
}

/** The message alone: an error's other fields can hold a command's arguments. */
export function reasonOf (error: unknown): string {
  if (!isError(error)) return show(error)
  return error.message || ('code' in error ? String(error.code) : error.name)
}

export function ignore (): void {}
