// Copies a value into the shapes that every layer can hold, or says which part of it none can.
import { types } from 'node:util'
import { fail, show, showPath } from '../util/errors.js'
import { hidesItsState, type LostMethods } from './instances.js'

export interface ValueLimits {
  readonly maxDepth: number
  readonly maxValueBytes: number
}

/** Thrown as soon as the copy is known to pass `maxValueBytes`, before it has taken the heap. */
export class TooLarge extends Error {}

const LONGEST_ARRAY = 2 ** 25
/** From this length V8 may keep a string as a slice of a larger one, which a cached slice would keep alive. */
const SLICEABLE = 13
/** From this length a second byte for each character takes more heap than `stringSize` allows. */
const WORTH_NARROWING = 40

export const TWO_BYTE = /[\u0100-\uffff]/

export function setField (target: Record<string, unknown>, name: string, value: unknown): void {
  if (name !== '__proto__') target[name] = value
  else Object.defineProperty(target, name, { value, enumerable: true, writable: true, configurable: true })
}

export function mayBeIndex (name: string): boolean {
  const first = name.charCodeAt(0)
  return first >= 48 && first <= 57
}

/** V8 gives `{ 900: x }` an array of over 900 slots, unless the object has once had a far larger index. */
function sparseObject (): Record<string, unknown> {
  const object: Record<string, unknown> = { [2 ** 30]: 0 }
  delete object[2 ** 30]
  return object
}

/**
 * Text that keeps no other alive, in one piece of heap. A part of two-byte text has two bytes a character, needed or
 * not.
 */
export function flatCopy (text: string): string {
  if (text.length < SLICEABLE) return text
  if (text.length >= WORTH_NARROWING && !TWO_BYTE.test(text)) return Buffer.from(text, 'latin1').toString('latin1')
  return [text.slice(0, 1), text.slice(1)].join('')
}

export function copyBytes (bytes: ArrayBufferView | ArrayBufferLike): ArrayBufferView | ArrayBufferLike {
  if (!Buffer.isBuffer(bytes)) return (bytes as Uint8Array).slice()
  // Not from Node's pool, where a few bytes keep 8 KiB alive and `.buffer` shows their neighbours.
  const copy = Buffer.allocUnsafeSlow(bytes.length)
  bytes.copy(copy)
  return copy
}

export function isBytes (value: object): value is ArrayBufferView | ArrayBuffer {
  return ArrayBuffer.isView(value) || types.isArrayBuffer(value)
}

export function copyValue (value: unknown, limits: ValueLimits, lostMethods?: LostMethods): unknown {
  return new Copier(limits, lostMethods).copy(value)
}

/**
 * Copies a value of any size. A part that occurs many times is copied once, so the copy is no larger than the value.
 */
export function copyLargeValue (value: unknown, maxDepth: number): unknown {
  return new Copier({ maxDepth, maxValueBytes: Infinity }, undefined, new Map()).copy(value)
}

class Copier {
  private bytes = 0
  private readonly parents: object[] = []
  private readonly path: Array<string | number> = []

  constructor (
    private readonly limits: ValueLimits,
    private readonly lostMethods?: LostMethods,
    private readonly copies?: Map<object, unknown>
  ) {}

  copy (value: unknown): unknown {
    this.spend(typeof value === 'string' ? 8 + value.length : 8)
    switch (typeof value) {
      case 'string': return this.copies !== undefined ? value : flatCopy(value)
      case 'function':
      case 'symbol': throw this.refuse(`is a ${typeof value}`)
      case 'object': return value === null ? null : this.copies?.get(value) ?? this.enter(value)
      default: return value
    }
  }

  private enter (value: object): unknown {
    this.spend(48)
    if (this.parents.includes(value)) throw this.refuse('is circular')
    const { maxDepth } = this.limits
    if (this.parents.push(value) > maxDepth) throw this.refuse(`is nested deeper than maxDepth (${maxDepth})`)
    const copy = this.copyObject(value)
    this.parents.pop()
    this.copies?.set(value, copy)
    return copy
  }

  private copyObject (value: object): unknown {
    if (Array.isArray(value)) return this.copyArray(value)
    const plain = Object.getPrototypeOf(value) === Object.prototype
    if (!plain) {
      if (types.isDate(value)) return new Date(value.getTime())
      if (types.isMap(value)) return new Map(this.copyArray([...value]) as Array<[unknown, unknown]>)
      if (types.isSet(value)) return new Set(this.copyArray([...value]))
      if (types.isBoxedPrimitive(value)) return this.copy(value.valueOf())
      if (isBytes(value) && !types.isDataView(value)) {
        this.spend(value.byteLength)
        return copyBytes(value)
      }
    }
    if ('toJSON' in value && typeof value.toJSON === 'function') {
      const json: unknown = value.toJSON()
      if (json !== value) return this.copy(json)
    }
    if (!plain) {
      if (hidesItsState(value)) throw this.refuse(`is ${show(value)}, whose state is not in public fields`)
      this.lostMethods?.note(value)
    }
    const names = Object.keys(value)
    const copy = mayBeIndex(names[0] ?? '') ? sparseObject() : {}
    for (const name of names) setField(copy, name, this.copyAt(name, (value as Record<string, unknown>)[name]))
    return copy
  }

  private copyArray (items: readonly unknown[]): unknown[] {
    if (items.length > LONGEST_ARRAY) throw this.refuse(`is an array of more than ${LONGEST_ARRAY} items`)
    if (items.length * 8 > this.limits.maxValueBytes) throw new TooLarge()
    const copy = new Array<unknown>(items.length)
    for (let index = 0; index < items.length; index++) copy[index] = this.copyAt(index, items[index])
    return copy
  }

  private copyAt (step: string | number, value: unknown): unknown {
    this.path.push(step)
    const copy = this.copy(value)
    this.path.pop()
    return copy
  }

  private spend (bytes: number): void {
    this.bytes += bytes
    if (this.bytes > this.limits.maxValueBytes) throw new TooLarge()
  }

  private refuse (problem: string): Error {
    const advice = 'Leave it out, turn it into plain data, or give it a toJSON'
    return fail('ASC_ERR_INVALID_VALUE', `Cannot cache the value: value${showPath(this.path)} ${problem}. ${advice}`)
  }
}
