// Checks for options of any kind. Each takes what was given and returns the value to use, or throws an error that
// names the owner, the option, what was given and what would do.
import { fail, show } from './errors.js'
import { likelyCause, parseCount, parseDecimal, parseDuration, parseFlag, parseSize } from './option-text.js'

/** Where an option stands: `owner` is for example `cache "userCache"`. */
export interface Place {
  readonly owner: string
  readonly option: string
}

export type Check<T> = (given: unknown, place: Place) => T
export type Checked<C> = { -readonly [Name in keyof C]?: C[Name] extends Check<infer T> ? T : never }

export function invalid ({ owner, option }: Place, given: unknown, expected: string): Error {
  const problem = `${owner}: option "${option}" is ${show(given)}; expected ${expected}`
  const cause = likelyCause(given)
  return fail('ASC_ERR_INVALID_OPTION', cause === undefined ? problem : `${problem}. ${cause}`)
}

export function isRecord (given: unknown): given is Record<string, unknown> {
  return typeof given === 'object' && given !== null && !Array.isArray(given)
}

/** Checks an object of options. One that is `undefined` counts as not stated and is left out. */
export function checkOptions<C extends Record<string, Check<unknown>>> (
  given: unknown, checks: C, owner: string, path = ''
): Checked<C> {
  if (!isRecord(given) || typeof given.then === 'function') {
    const examples = Object.keys(checks).slice(0, 3).join(', ')
    throw invalid({ owner, option: path || 'options' }, given, `an object such as { ${examples} }`)
  }
  const checked: Record<string, unknown> = {}
  for (const [name, value] of Object.entries(given)) {
    const option = path === '' ? name : `${path}.${name}`
    const check = Object.hasOwn(checks, name) ? checks[name] : undefined
    if (check === undefined) {
      const advice = suggest(name, Object.keys(checks))
      throw fail('ASC_ERR_UNKNOWN_OPTION', `${owner}: unknown option ${JSON.stringify(option)}; ${advice}`)
    }
    if (value !== undefined) checked[name] = check(value, { owner, option })
  }
  return checked as Checked<C>
}

/** Points from a misspelt name to the right one, and lists them all. */
export function suggest (name: string, known: readonly string[]): string {
  const distance = (other: string): number =>
    lettersMissing(name, other) + lettersMissing(other, name) + Math.abs(name.length - other.length)
  const [nearest] = known.filter((other) => distance(other) <= 2).sort((a, b) => distance(a) - distance(b))
  return `${nearest === undefined ? '' : `did you mean "${nearest}"? `}Known: ${known.join(', ') || 'none'}`
}

function lettersMissing (from: string, to: string): number {
  const letters = (text: string): string[] => [...text.slice(0, 64).toLowerCase()]
  return letters(from).filter((letter) => !letters(to).includes(letter)).length
}

export function satisfying<T> (test: (given: unknown) => boolean, expected: string): Check<T> {
  return (given, place) => {
    if (!test(given)) throw invalid(place, given, expected)
    return given as T
  }
}

export const flag: Check<boolean> = (given, place) => {
  const value = typeof given === 'string' ? parseFlag(given.trim()) : given
  if (typeof value !== 'boolean') throw invalid(place, given, 'true or false')
  return value
}

export const text = satisfying<string>((given) => typeof given === 'string', 'a string')
export const names = satisfying<readonly string[]>(
  (given) => Array.isArray(given) && given.every((name) => typeof name === 'string' && name !== ''),
  'an array of non-empty strings'
)

/** A check for a number that may also come as text, which `parse` reads. */
function numeric (parse: (text: string) => number, test: (value: number) => boolean, expected: string): Check<number> {
  return (given, place) => {
    const value = typeof given === 'string' ? parse(given.trim()) : given
    if (typeof value !== 'number' || !test(value)) throw invalid(place, given, expected)
    return value
  }
}

function isCount (value: number): boolean {
  return value === Infinity || (Number.isSafeInteger(value) && value > 0)
}

export const count = numeric(parseCount, isCount, 'a whole number above 0')
export const size = numeric(parseSize, isCount, "a whole number above 0 of bytes, or text such as '64mb'")
export const finiteSize = numeric(
  parseSize,
  (value) => isCount(value) && value < Infinity,
  "a finite whole number of bytes above 0, or text such as '64mb'"
)
export const fraction = numeric(
  parseDecimal,
  (value) => value >= 0 && value < 1,
  'a fraction from 0 to below 1, such as 0.8'
)
export const share = numeric(parseDecimal, (value) => value >= 0 && value <= 1, 'a fraction from 0 to 1, such as 0.1')
export const duration = numeric(
  parseDuration,
  (value) => value >= 0,
  "a duration: milliseconds from 0 up, or text such as '30s' or '5 min'"
)

export function countUpTo (most: number): Check<number> {
  return numeric(parseCount, (value) => isCount(value) && value <= most, `a whole number from 1 to ${most}`)
}

/** For an option that `false` turns off, which then has the value `off`. */
export function orFalse<T> (check: Check<T>, off: T): Check<T> {
  return (given, place) => {
    const isFalse = given === false || (typeof given === 'string' && /^false$/i.test(given.trim()))
    return isFalse ? off : check(given, place)
  }
}

/** A layer's name goes into the `Cache-Status` header as a token. */
export const LAYER_NAME = /^[a-z][\w.-]*$/i
export const layerName = satisfying<string>(
  (given) => typeof given === 'string' && LAYER_NAME.test(given),
  'a letter followed by letters, digits, "_", "." or "-"'
)

export function callable<T> (signature: string): Check<T> {
  return satisfying((given) => typeof given === 'function', `a function ${signature}`)
}

export const positiveDuration: Check<number> = (given, place) => {
  const milliseconds = duration(given, place)
  if (milliseconds === 0) throw invalid(place, given, 'a duration above 0, or Infinity for no limit')
  return milliseconds
}
