// PostgreSQL takes several texts for one value: '007' and '7' as an integer, a UUID in either case. Keys and logged
// values both go through these functions before they are compared.
// Taking two values for one only drops an entry too many.
import type { Spelling } from '../data/changes.js'

const DECIMAL = /^([+-]?)(\d+)(?:\.(\d*))?$/

function decimal (text: string): string | undefined {
  const [, sign, whole, fraction = ''] = DECIMAL.exec(text.trim()) ?? []
  if (whole === undefined) return undefined
  const digits = trimEnd(`${whole.replace(/^0+(?=\d)/, '')}.${trimEnd(fraction, '0')}`, '.')
  return sign === '-' && digits !== '0' ? '-' + digits : digits
}

/** A loader may round a fraction, or cut it off. */
function integer (text: string): string | undefined {
  const standard = decimal(text)
  return standard?.includes('.') === true ? undefined : standard
}

function uuid (text: string): string | undefined {
  const digits = text.replace(/[{}-]/g, '').toLowerCase()
  return /^([\da-f]{8})([\da-f]{4})([\da-f]{4})([\da-f]{4})([\da-f]{12})$/.exec(digits)?.slice(1).join('-')
}

/** A lone surrogate reaches the database as U+FFFD. */
function exact (text: string): string {
  return text.replace(/\p{Surrogate}/gu, '\ufffd')
}

function padded (text: string): string {
  return trimEnd(exact(text), ' ')
}

/** Wider than `lower` in any locale. */
function caseless (text: string): string {
  return exact(text).toLowerCase().toUpperCase().toLowerCase().normalize('NFD').replace(/\p{Mark}/gu, '')
}

/** A regular expression would take quadratic time over a long run in the middle of a key. */
function trimEnd (text: string, character: string): string {
  let end = text.length
  while (text[end - 1] === character) end--
  return text.slice(0, end)
}

/** By the name of the type's output function, which a domain shares with its base type. */
export const SPELLINGS: ReadonlyMap<string, Spelling> = new Map([
  ['int2out', integer],
  ['int4out', integer],
  ['int8out', integer],
  ['numeric_out', decimal],
  ['uuid_out', uuid],
  ['textout', exact],
  ['varcharout', exact],
  ['enum_out', exact],
  ['bpcharout', padded],
  ['citextout', caseless]
])
