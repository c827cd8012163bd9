// Turns a value that a handler has read into text, so that it can be compared with another request's.
import { hash } from 'node:crypto'
import { types } from 'node:util'

const MAX_DEPTH = 8
/** A hit has to write the same text again, so a large value is not worth dividing by. */
const MAX_PARTS = 1000
/** Private fields, the WeakMaps that compilers make of them, and state that only the runtime can see. */
const HIDES_STATE = /#[\w$]|\.set\(this\b|private(Field|Add|Set)|\[native code\]/i

/** Gives a name to an object that is known by other means than its content. */
export type Namer = (value: object) => string | undefined

export function digest (text: string): string {
  return hash('sha256', text, 'base64url').slice(0, 22)
}

/** Equal for equal data. `undefined` for what may hide some of its state, such as a function. */
export function textOf (value: unknown, nameOf: Namer): string | undefined {
  return new Writer(nameOf).write(value, 0)
}

/** A short cut for what `request.params` and `request.query` nearly always are. `undefined` for anything else. */
export function textOfFlat (value: unknown): string | undefined {
  if (typeof value !== 'object' || value === null || !isPlain(value)) return undefined
  const names = Object.keys(value)
  if (names.length > 1) names.sort()
  let text = '{'
  for (const name of names) {
    const field = (value as Record<string, unknown>)[name]
    if (typeof field !== 'string' && typeof field !== 'number') return undefined
    text += `${name.length}:${name}${typeof field === 'string' ? JSON.stringify(field) : field},`
  }
  return `${text}}`
}

class Writer {
  private parts = 0

  constructor (private readonly nameOf: Namer) {}

  write (value: unknown, depth: number): string | undefined {
    if (++this.parts > MAX_PARTS || depth > MAX_DEPTH) return undefined
    switch (typeof value) {
      case 'string': return JSON.stringify(value)
      case 'bigint': return `${value}n`
      case 'symbol': return undefined
      case 'function': return this.nameOf(value)
      case 'object': return value === null ? 'null' : this.nameOf(value) ?? this.writeObject(value, depth)
      default: return String(value)
    }
  }

  private writeObject (value: object, depth: number): string | undefined {
    if (types.isProxy(value)) return undefined
    if (Array.isArray(value) || isPlain(value)) return this.writeFields(Array.isArray(value) ? '[' : '{', value, depth)
    if (value instanceof Date) return `@${value.getTime()}`
    if (value instanceof URL || value instanceof URLSearchParams) return `@${JSON.stringify(String(value))}`
    if (isCollection(value)) {
      const size = 'size' in value ? value.size : value.length
      return size > MAX_PARTS ? undefined : this.writeFields('<', [...value], depth)
    }
    return showsAll(value) ? this.writeFields(`${value.constructor.name}{`, value, depth) : undefined
  }

  private writeFields (opening: string, value: object, depth: number): string | undefined {
    let text = opening
    for (const key of [...Object.getOwnPropertyNames(value).sort(), ...Object.getOwnPropertySymbols(value)]) {
      const field = this.write(Reflect.get(value, key), depth + 1)
      if (field === undefined) return undefined
      const name = String(key)
      text += `${name.length}:${name}${field},`
    }
    return `${text}}`
  }
}

/** A subclass may hold more than its elements. */
function isCollection (value: object): value is Map<unknown, unknown> | Set<unknown> | Uint8Array {
  return [Map, Set, Uint8Array, Buffer].some((kind) => value.constructor === kind)
}

/** Also true of Fastify's `params` and `query`, whose prototype is an empty object without one of its own. */
function isPlain (value: object): boolean {
  const prototype: object | null = Object.getPrototypeOf(value)
  return prototype === null || prototype === Object.prototype || Object.getPrototypeOf(prototype) === null
}

const openPrototypes = new WeakMap<object, boolean>()

/** Whether an instance keeps all its state in its own properties, to judge by the source of its classes. */
function showsAll (instance: object): boolean {
  const prototype: object | null = Object.getPrototypeOf(instance)
  if (prototype === null || prototype === Object.prototype) return true
  let isOpen = openPrototypes.get(prototype)
  if (isOpen === undefined) {
    const isClass = Object.hasOwn(prototype, 'constructor')
    isOpen = isClass && !HIDES_STATE.test(String(prototype.constructor)) && showsAll(prototype)
    openPrototypes.set(prototype, isOpen)
  }
  return isOpen
}
