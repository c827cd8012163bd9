// A key's id is the text under which its entry is filed. Different keys have different ids, and an id gives its key back.
//
//   a string               itself, so that the common case allocates nothing
//   anything else          "~" and canonical JSON; so is a string that starts with "~"
//   a key in a partition   "~@", the partition as JSON, a newline, and the key's own id
import { isDate } from 'node:util/types'
import { fail, show } from '../util/errors.js'
import type { Ref } from './store.js'

export interface KeyLimits {
  readonly maxKeyLength: number
  readonly maxDepth: number
}

const TILDE = 126
const KINDS = 'a key is a string, number, bigint, boolean or date, or an array or plain object of them'

export function keyId (key: unknown, limits: KeyLimits): string {
  if (typeof key === 'string' && key.length <= limits.maxKeyLength && key.charCodeAt(0) !== TILDE) return key
  return encodeKey(key, limits)
}

/** Apart from `keyId`, to keep that small: V8 inlines only so much code into a hit. */
function encodeKey (key: unknown, limits: KeyLimits): string {
  return '~' + new KeyWriter(limits).write(key, 0)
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
  return own.charCodeAt(0) === TILDE ? revive(JSON.parse(own.slice(1))) : own
}

/** The caller's own key, unless the caller has changed that object since: the value must be the one for the id. */
export function intactKey ({ id, key }: Ref): unknown {
  if (typeof key !== 'object') return key
  try {
    if (keyId(key, { maxKeyLength: id.length, maxDepth: 1000 }) === withoutPartition(id)) return key
  } catch {}
  return keyOf(id)
}

class KeyWriter {
  private length = 0

  constructor (private readonly limits: KeyLimits) {}

  write (part: unknown, depth: number): string {
    this.spend(typeof part === 'string' ? part.length : 1)
    switch (typeof part) {
      case 'string': return JSON.stringify(part)
      case 'boolean': return String(part)
      case 'number': return Number.isFinite(part) ? String(part) : `{"n":"${part}"}`
      // Printing a huge one in decimal takes seconds, and in hexadecimal no time.
      case 'bigint':
        this.spend(part.toString(16).length)
        return `{"b":"${part}"}`
    }
    if (isDate(part) && !Number.isNaN(part.getTime())) return `{"d":${part.getTime()}}`
    if (depth >= this.limits.maxDepth) {
      throw fail('ASC_ERR_INVALID_KEY', `The key is circular or nested deeper than maxDepth (${this.limits.maxDepth})`)
    }
    if (Array.isArray(part)) {
      const items: string[] = []
      for (const item of part) items.push(this.write(item, depth + 1))
      return `[${items.join(',')}]`
    }
    if (!isPlain(part)) throw fail('ASC_ERR_INVALID_KEY', `The key ${depth === 0 ? 'is' : 'holds'} ${isDate(part) ? 'an invalid date' : show(part)}; ${KINDS}`)
    const names = Object.keys(part)
    this.spend(names.length)
    return `{"o":{${names.sort().map((name) => `${this.write(name, depth)}:${this.write(part[name], depth + 1)}`).join(',')}}}`
  }

  private spend (length: number): void {
    this.length += length
    if (this.length > this.limits.maxKeyLength) {
      // The length of a key is mostly the client's doing.
      throw Object.assign(fail('ASC_ERR_INVALID_KEY', `The key is longer than maxKeyLength (${this.limits.maxKeyLength})`), { statusCode: 400 })
    }
  }
}

/** Also true of Fastify's `params` and `query`, whose prototype is an empty object without one of its own. */
function isPlain (part: unknown): part is Record<string, unknown> {
  if (typeof part !== 'object' || part === null) return false
  if (Object.getOwnPropertySymbols(part).some((symbol) => Object.prototype.propertyIsEnumerable.call(part, symbol))) return false
  const prototype: unknown = Object.getPrototypeOf(part)
  return prototype === null || Object.getPrototypeOf(prototype) === null
}

function revive (part: unknown): unknown {
  if (typeof part !== 'object') return part
  if (Array.isArray(part)) return part.map(revive)
  const { n, b, d, o } = part as { n?: string, b?: string, d?: number, o: object }
  if (n !== undefined) return Number(n)
  if (b !== undefined) return BigInt(b)
  if (d !== undefined) return new Date(d)
  return Object.fromEntries(Object.entries(o).map(([name, field]) => [name, revive(field)]))
}
