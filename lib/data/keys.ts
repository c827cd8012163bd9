// A key's id is the text under which its entry is filed. Different keys have different ids, and an id gives its key
// back. An object with `toJSON` counts as the key that this returns.
//
//   a string               itself, so that the common case allocates nothing
//   anything else          "~" and canonical JSON; so is a string that starts with "~"
//   a key in a partition   "~@", the partition as JSON, a newline, and the key's own id
import { fail, show } from '../util/errors.js'
import { isPlain, jsonForm, readKey, writeKey, type KeyLimits } from './key-json.js'
import type { Ref } from './store.js'

export type { KeyLimits }

const TILDE = 126
const INTEGER = /^(0|-?[1-9]\d*)$/
const BIGINT_ID = /^~\{"b":"(-?\d+)"\}$/
const NO_SPELLINGS: readonly string[] = Object.freeze([])

export function keyId (key: unknown, limits: KeyLimits): string {
  if (typeof key === 'string' && key.length <= limits.maxKeyLength && key.charCodeAt(0) !== TILDE) return key
  return encodeKey(key, limits)
}

/** Apart from `keyId`, to keep that small: V8 inlines only so much code into a hit. */
function encodeKey (key: unknown, limits: KeyLimits): string {
  const json = writeKey(key, limits)
  const standsForText = typeof key === 'object' && json[0] === '"' && json[1] !== '~'
  return standsForText ? JSON.parse(json) : '~' + json
}

/** Applies `normalizeKey`, and refuses a key that `Number` or `BigInt` cannot read, before it reaches a query. */
export function normalizedKey (given: unknown, normalizeKey: (key: unknown) => unknown): unknown {
  let key: unknown
  try {
    key = normalizeKey(given)
  } catch (error) {
    throw error instanceof SyntaxError ? malformed('cannot read the key', error) : error
  }
  if (typeof key !== 'number' || Math.abs(key) <= Number.MAX_SAFE_INTEGER) return key
  if (Number.isNaN(key)) throw malformed('made NaN of the key')
  if (key === given) return key
  throw malformed('made a number of the key that is too large to be exact. For such ids, use BigInt')
}

/** Such keys mostly come from a URL. */
function malformed (problem: string, cause?: unknown): Error {
  return Object.assign(fail('ASC_ERR_INVALID_KEY', `normalizeKey ${problem}`, cause), { statusCode: 400 })
}

/** What goes before the ids of a partition's keys. */
export function partitionPrefix (partition: string): string {
  return `~@${JSON.stringify(partition)}\n`
}

export function partitionOf (id: string): string | undefined {
  return id.startsWith('~@') ? JSON.parse(id.slice(2, id.indexOf('\n'))) : undefined
}

export function withoutPartition (id: string): string {
  return id.startsWith('~@') ? id.slice(id.indexOf('\n') + 1) : id
}

export function keyOf (id: string): unknown {
  const own = withoutPartition(id)
  return own.charCodeAt(0) === TILDE ? readKey(own.slice(1)) : own
}

/** The ids of the other keys that print as this one does, in its partition: for `'7'`, those of `7` and `7n`. */
export function spellingsOf (id: string): readonly string[] {
  const own = withoutPartition(id)
  const printed = own.charCodeAt(0) === TILDE ? BIGINT_ID.exec(own)?.[1] ?? own.slice(1) : own
  const number = Number(printed)
  const isNumber = Number.isFinite(number) && String(number) === printed
  const isInteger = INTEGER.test(printed)
  if (!isNumber && !isInteger) return NO_SPELLINGS
  const spellings = [printed]
  if (isNumber) spellings.push(`~${printed}`)
  if (isInteger) spellings.push(`~{"b":"${printed}"}`)
  const prefix = id.slice(0, id.length - own.length)
  return spellings.filter((spelling) => spelling !== own).map((spelling) => prefix + spelling)
}

/** The caller's own key, unless the caller has changed that object since: the value must be the one for the id. */
export function intactKey ({ id, key }: Ref): unknown {
  if (typeof key !== 'object' || hasId(key, withoutPartition(id))) return key
  return withInstances(keyOf(id), key)
}

function hasId (key: unknown, id: string): boolean {
  try {
    return keyId(key, { maxKeyLength: 2 * id.length + 16, maxDepth: 1000 }) === id
  } catch {
    return false
  }
}

/** An id holds only the JSON of an object such as an ObjectId, so these are taken from what is left of the key. */
function withInstances (revived: unknown, changed: unknown): unknown {
  if (typeof changed !== 'object' || changed === null || revived === undefined || revived === null) return revived
  if (jsonForm(changed) !== changed) return instanceFor(revived, changed)
  if (Array.isArray(revived) && Array.isArray(changed)) {
    return revived.map((item, index) => withInstances(item, changed[index]))
  }
  if (!isPlain(revived) || !isPlain(changed)) return revived
  const members = Object.entries(revived).map(([name, member]) => [name, withInstances(member, changed[name])])
  return Object.fromEntries(members)
}

function instanceFor (json: unknown, instance: object): unknown {
  if (hasId(instance, keyId(json, { maxKeyLength: Infinity, maxDepth: 1000 }))) return instance
  if (instance instanceof URL && typeof json === 'string') return new URL(json)
  const problem = `The key was changed while it was being read, at ${show(instance)}`
  throw fail('ASC_ERR_INVALID_KEY', `${problem}. Give each read a key of its own`)
}
