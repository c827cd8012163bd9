// Reads options that come as text, as those from the environment do. Text that cannot be read gives NaN.

type Units = ReadonlyArray<[RegExp, number]>

const TIME_UNITS: Units = [
  [/^(|ms|msecs?|milliseconds?)$/i, 1],
  [/^(s|secs?|seconds?)$/i, 1000],
  [/^(m|mins?|minutes?)$/i, 60_000],
  [/^(h|hrs?|hours?)$/i, 3_600_000],
  [/^(d|days?)$/i, 86_400_000],
  [/^(w|weeks?)$/i, 604_800_000]
]

const SIZE_UNITS: Units = [
  [/^(b|bytes?)$/i, 1],
  [/^k(b|i|ib)$/i, 2 ** 10],
  [/^m(b|i|ib)$/i, 2 ** 20],
  [/^g(b|i|ib)$/i, 2 ** 30]
]

function parseAmount (text: string, units: Units): number {
  if (text === 'Infinity') return Infinity
  const [, amount, unit = ''] = /^(\d+(?:\.\d+)?|\.\d+)\s*([a-z]*)$/i.exec(text) ?? []
  return Number(amount) * (units.find(([pattern]) => pattern.test(unit))?.[1] ?? NaN)
}

export function parseDuration (text: string): number {
  return parseAmount(text, TIME_UNITS)
}

export function parseCount (text: string): number {
  return /^(\d+|Infinity)$/.test(text) ? Number(text) : NaN
}

export function parseDecimal (text: string): number {
  return /^(\d+(\.\d+)?|\.\d+)(e-?\d+)?$/i.test(text) ? Number(text) : NaN
}

export function parseSize (text: string): number {
  return /\d$/.test(text) ? parseCount(text) : Math.floor(parseAmount(text, SIZE_UNITS))
}

export function parseFlag (text: string): boolean | undefined {
  if (/^(true|1)$/i.test(text)) return true
  return /^(false|0)$/i.test(text) ? false : undefined
}

const CAUSES: ReadonlyArray<[RegExp, string]> = [
  [/^$/, 'It is empty, as an environment variable is that was set to nothing; `|| undefined` gives the default'],
  [/^(undefined|null|NaN)$/, 'It looks like an environment variable that is not set, turned into text'],
  [/^(["']).*\1$/, 'The quotes are part of the text'],
  [/^\$\{?\w+\}?$/, 'It looks like a variable that was not expanded'],
  [/^\d+,\d|^[1-9]\d{0,2}(\.\d{3})+$/, 'The separator is ambiguous: it could mark thousands or decimals'],
  [/^[\d.]+\s*%$/, "Write a percentage as a fraction: '0.1' for 10%"],
  [/^[\d.]+\s*[kmg]$/i, "The unit is ambiguous: write a size as '64mb', and any other number in full"],
  [/^[\d.]+\s*(mo|months?|y|years?)$/i, "Months and years differ in length: write days, such as '30d'"]
]

/** Why a refused value probably came out as it did. */
export function likelyCause (given: unknown): string | undefined {
  if (Number.isNaN(given)) return 'Number() gives NaN for a variable that is unset or has a unit; pass the text'
  if (typeof given !== 'string' || given.length > 64) return undefined
  return CAUSES.find(([pattern]) => pattern.test(given.trim()))?.[1]
}
