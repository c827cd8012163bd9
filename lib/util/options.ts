// Checks for options of any kind. Each takes what was given and returns the value to use, or throws an error that names
// the owner, the option, what was given and what would do.
import { fail, show } from './errors.js'

/** Where an option stands: `owner` is for example `cache "userCache"`. */
export interface Place {
  readonly owner: string
  readonly option: string
}

export type Check<T> = (given: unknown, place: Place) => T
export type Checked<C> = { -readonly [Name in keyof C]?: C[Name] extends Check<infer T> ? T : never }

export function invalid ({ owner, option }: Place, given: unknown, expected: string): Error {
  return fail('ASC_ERR_INVALID_OPTION', `${owner}: option "${option}" is ${show(given)}; expected ${expected}`)
}

export function isRecord (given: unknown): given is Record<string, unknown> {
  return typeof given === 'object' && given !== null && !Array.isArray(given)
}

/** Checks an object of options. One that is `undefined` counts as not stated and is left out. */
export function checkOptions<C extends Record<string, Check<unknown>>> (given: unknown, checks: C, owner: string, path = ''): Checked<C> {
  if (!isRecord(given) || typeof given.then === 'function') {
    throw invalid({ owner, option: path || 'options' }, given, `an object such as { ${Object.keys(checks).slice(0, 3).join(', ')} }`)
  }
  const checked: Record<string, unknown> = {}
  for (const [name, value] of Object.entries(given)) {
    const option = path === '' ? name : `${path}.${name}`
    const check = Object.hasOwn(checks, name) ? checks[name] : undefined
    if (check === undefined) {
      throw fail('ASC_ERR_UNKNOWN_OPTION', `${owner}: unknown option ${JSON.stringify(option)}; ${suggest(name, Object.keys(checks))}`)
    }
    if (value !== undefined) checked[name] = check(value, { owner, option })
  }
  return checked as Checked<C>
}

/** Points from a misspelt name to the right one, and lists them all. */
export function suggest (name: string, known: readonly string[]): string {
  const letters = (text: string): string[] => [...text.slice(0, 64).toLowerCase()]
  const missing = (from: string, to: string): number => letters(from).filter((letter) => !letters(to).includes(letter)).length
  const distance = (other: string): number => missing(name, other) + missing(other, name) + Math.abs(name.length - other.length)
  const [nearest] = known.filter((other) => distance(other) <= 2).sort((a, b) => distance(a) - distance(b))
  return `${nearest === undefined ? '' : `did you mean "${nearest}"? `}Known: ${known.join(', ') || 'none'}`
}

export function satisfying<T> (test: (given: unknown) => boolean, expected: string): Check<T> {
  return (given, place) => {
    if (!test(given)) throw invalid(place, given, expected)
    return given as T
  }
}

export const flag = satisfying<boolean>((given) => typeof given === 'boolean', 'true or false')
export const text = satisfying<string>((given) => typeof given === 'string', 'a string')
export const names = satisfying<readonly string[]>(
  (given) => Array.isArray(given) && given.every((name) => typeof name === 'string' && name !== ''),
  'an array of non-empty strings'
)
export const count = satisfying<number>(
  (given) => given === Infinity || (Number.isSafeInteger(given) && (given as number) > 0),
  'a whole number above 0'
)
export const fraction = satisfying<number>(
  (given) => typeof given === 'number' && given >= 0 && given < 1,
  'a fraction from 0 to below 1, such as 0.8'
)
/** A layer's name goes into the `Cache-Status` header as a token. */
export const LAYER_NAME = /^[a-z][\w.-]*$/i
export const layerName = satisfying<string>(
  (given) => typeof given === 'string' && LAYER_NAME.test(given),
  'a letter followed by letters, digits, "_", "." or "-"'
)

export function callable<T> (signature: string): Check<T> {
  return satisfying((given) => typeof given === 'function', `a function ${signature}`)
}

const UNITS: ReadonlyArray<[RegExp, number]> = [
  [/^(|ms|msecs?|milliseconds?)$/i, 1],
  [/^(s|secs?|seconds?)$/i, 1000],
  [/^(m|mins?|minutes?)$/i, 60_000],
  [/^(h|hrs?|hours?)$/i, 3_600_000],
  [/^(d|days?)$/i, 86_400_000],
  [/^(w|weeks?)$/i, 604_800_000]
]

function parseDuration (given: string): number {
  if (given === 'Infinity') return Infinity
  const [, amount, unit = ''] = /^(\d+(?:\.\d+)?|\.\d+)\s*([a-z]*)$/i.exec(given) ?? []
  return Number(amount) * (UNITS.find(([pattern]) => pattern.test(unit))?.[1] ?? NaN)
}

export const duration: Check<number> = (given, place) => {
  const milliseconds = typeof given === 'string' ? parseDuration(given.trim()) : given
  if (typeof milliseconds === 'number' && milliseconds >= 0) return milliseconds
  throw invalid(place, given, "a duration: milliseconds from 0 up, or text such as '30s' or '5 min'")
}

export const positiveDuration: Check<number> = (given, place) => {
  const milliseconds = duration(given, place)
  if (milliseconds === 0) throw invalid(place, given, 'a duration above 0, or Infinity for no limit')
  return milliseconds
}
