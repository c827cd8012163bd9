// Keys as canonical JSON. What JSON cannot tell apart is wrapped in an object:
//
//   {"o":{…}}         an object, with its members sorted and without those that are undefined
//   {"b":"7"}         a bigint
//   {"d":0}           a date
//   {"n":"NaN"}       NaN, the infinities, null, and undefined in an array
//   {"o":{},"q":"…"}  URLSearchParams, sorted by name
//
// Ids travel in invalidations, so each form has one of "o", "b", "d" and "n", which every release can read.
import { isDate } from 'node:util/types'
import { fail, show, showPath } from '../util/errors.js'

export interface KeyLimits {
  readonly maxKeyLength: number
  readonly maxDepth: number
}

const KINDS = 'a key is a string, number, bigint, boolean, date, URLSearchParams or object with toJSON, ' +
  'or an array or plain object of them'

export function writeKey (key: unknown, limits: KeyLimits): string {
  return new KeyWriter(limits).write(key, 0)
}

export function readKey (json: string): unknown {
  return revive(JSON.parse(json))
}

/** What `toJSON` makes of the object, or the object if it has none. Dates and bytes do not go by theirs. */
export function jsonForm (part: object): unknown {
  const { toJSON } = part as { toJSON?: unknown }
  if (typeof toJSON !== 'function' || Array.isArray(part) || isDate(part) || ArrayBuffer.isView(part)) return part
  // An invalid date of a date library gives null, and all of them would be one key.
  return toJSON.call(part) ?? part
}

/** Also true of Fastify's `params` and `query`, whose prototype is an empty object without one of its own. */
export function isPlain (part: unknown): part is Record<string, unknown> {
  if (typeof part !== 'object' || part === null) return false
  const isEnumerable = (symbol: symbol): boolean => Object.prototype.propertyIsEnumerable.call(part, symbol)
  if (Object.getOwnPropertySymbols(part).some(isEnumerable)) return false
  const prototype: unknown = Object.getPrototypeOf(part)
  return prototype === null || Object.getPrototypeOf(prototype) === null
}

class KeyWriter {
  private length = 0
  /** The step taken at each depth, up to the part being written. */
  private readonly path: Array<string | number> = []

  constructor (private readonly limits: KeyLimits) {}

  write (part: unknown, depth: number): string {
    if (typeof part !== 'object' || part === null) return this.writePrimitive(part, depth)
    const json = jsonForm(part)
    if (typeof json !== 'object' || json === null) return this.writePrimitive(json, depth)
    return this.writeObject(json, depth)
  }

  private writePrimitive (part: unknown, depth: number): string {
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
    if (depth > 0 && (part === null || part === undefined)) return `{"n":"${part}"}`
    throw this.refuse(show(part), depth)
  }

  private writeObject (part: object, depth: number): string {
    this.spend(1)
    if (isDate(part)) {
      if (Number.isNaN(part.getTime())) throw this.refuse('an invalid date', depth)
      return `{"d":${part.getTime()}}`
    }
    if (depth >= this.limits.maxDepth) {
      const problem = `The key is circular or nested deeper than maxDepth (${this.limits.maxDepth})`
      throw fail('ASC_ERR_INVALID_KEY', `${problem}, under key${showPath(this.path.slice(0, 3))}`)
    }
    if (Array.isArray(part)) return this.writeArray(part, depth)
    if (isPlain(part)) return this.writeMembers(part, depth)
    if (!(part instanceof URLSearchParams)) throw this.refuse(show(part), depth)
    const sorted = new URLSearchParams(part)
    sorted.sort()
    return `{"o":{},"q":${this.writePrimitive(sorted.toString(), depth)}}`
  }

  private writeArray (items: readonly unknown[], depth: number): string {
    const written: string[] = []
    for (let index = 0; index < items.length; index++) {
      this.path[depth] = index
      written.push(this.write(items[index], depth + 1))
    }
    return `[${written.join(',')}]`
  }

  private writeMembers (object: Record<string, unknown>, depth: number): string {
    const names = Object.keys(object).filter((name) => object[name] !== undefined)
    this.spend(names.length)
    const written = names.sort().map((name) => {
      this.path[depth] = name
      return `${this.writePrimitive(name, depth)}:${this.write(object[name], depth + 1)}`
    })
    return `{"o":{${written.join(',')}}}`
  }

  private spend (length: number): void {
    this.length += length
    if (this.length <= this.limits.maxKeyLength) return
    const error = fail('ASC_ERR_INVALID_KEY', `The key is longer than maxKeyLength (${this.limits.maxKeyLength})`)
    // The length of a key is mostly the client's doing.
    throw Object.assign(error, { statusCode: 400 })
  }

  private refuse (what: string, depth: number): Error {
    const problem = depth === 0 ? `is ${what}` : `holds ${what} at key${showPath(this.path.slice(0, depth))}`
    return fail('ASC_ERR_INVALID_KEY', `The key ${problem}; ${KINDS}`)
  }
}

function revive (part: unknown): unknown {
  if (typeof part !== 'object') return part
  if (Array.isArray(part)) return part.map(revive)
  const { n, b, d, q, o } = part as { n?: string, b?: string, d?: number, q?: string, o: object }
  if (n === 'null') return null
  if (n === 'undefined') return undefined
  if (n !== undefined) return Number(n)
  if (b !== undefined) return BigInt(b)
  if (d !== undefined) return new Date(d)
  if (q !== undefined) return new URLSearchParams(q)
  return Object.fromEntries(Object.entries(o).map(([name, member]) => [name, revive(member)]))
}
