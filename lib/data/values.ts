// A snapshot is a value as the cache keeps it: deeply frozen, so that every caller can be given the same object.
// Dates, Maps and Sets cannot be frozen and are made to refuse changes. Bytes can do neither and are copied for each
// caller.
import { fail } from '../util/errors.js'
import {
  copyBytes, copyLargeValue, copyValue, isBytes, mayBeIndex, setField, TooLarge, TWO_BYTE, type ValueLimits
} from './copy.js'
import type { LostMethods } from './instances.js'

export interface Snapshot {
  readonly value: unknown
  /** An estimate of the heap that the value takes. `Infinity` when it is past `maxValueBytes`. */
  readonly size: number
  readonly hasBytes: boolean
}

/** How values enter and leave a cache. */
export interface ValueRules {
  snapshot (value: unknown, limits: ValueLimits): Snapshot
  handOut (snapshot: Snapshot, clone: boolean): unknown
}

export function snapshot (value: unknown, limits: ValueLimits, lostMethods?: LostMethods): Snapshot {
  try {
    const sealed = seal(copyValue(value, limits, lostMethods))
    return sealed.size > limits.maxValueBytes ? { ...sealed, size: Infinity } : sealed
  } catch (error) {
    if (!(error instanceof TooLarge)) throw error
    return { ...sealWith(new Sealer(false, new Set()), copyLargeValue(value, limits.maxDepth)), size: Infinity }
  }
}

/** Freezes in place a value that has a storable shape and no other owner. Unless `sized`, its size means nothing. */
export function seal (value: unknown, sized = true): Snapshot {
  return sealWith(new Sealer(sized), value)
}

function sealWith (sealer: Sealer, value: unknown): Snapshot {
  const size = sealer.seal(value)
  return { value, size, hasBytes: sealer.bytesFound > 0 }
}

/** What one caller gets. */
export function handOut ({ value, hasBytes }: Snapshot, clone: boolean): unknown {
  if (clone) return copyLargeValue(value, Infinity)
  return hasBytes ? withOwnBytes(value) : value
}

/** The parts of snapshots that lead to bytes. Only these are copied for a caller. */
const holdingBytes = new WeakSet<object>()

function withOwnBytes (value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value
  if (isBytes(value)) return copyBytes(value)
  if (!holdingBytes.has(value)) return value
  if (Array.isArray(value)) return Object.freeze(value.map(withOwnBytes))
  if (value instanceof Set) return lock(new Set([...value].map(withOwnBytes)), SET_LOCK)
  if (value instanceof Map) {
    const pairs = [...value].map(([key, item]) => [withOwnBytes(key), withOwnBytes(item)] as const)
    return lock(new Map(pairs), MAP_LOCK)
  }
  const copy: Record<string, unknown> = {}
  for (const [name, field] of Object.entries(value)) setField(copy, name, withOwnBytes(field))
  return Object.freeze(copy)
}

function refuseChange (): never {
  const advice = 'Copy it first, or set clone: true on the cache'
  throw fail('ASC_ERR_FROZEN_VALUE', `A cached value is shared and cannot be changed. ${advice}`)
}

/** Own, hidden getters, which V8 stores once for all. The object keeps its prototype, and still equals a plain one. */
function lockOf (methods: readonly string[]): PropertyDescriptorMap {
  const get = (): typeof refuseChange => refuseChange
  return Object.fromEntries(methods.map((method) => [method, { get }]))
}

const DATE_LOCK = lockOf(Object.getOwnPropertyNames(Date.prototype).filter((method) => method.startsWith('set')))
const MAP_LOCK = lockOf(['set', 'delete', 'clear'])
const SET_LOCK = lockOf(['add', 'delete', 'clear'])

function lock (value: object, methods: PropertyDescriptorMap): object {
  return Object.freeze(Object.defineProperties(value, methods))
}

/** The heap that V8 gives a string on a 64-bit machine, with room for a short one's having two bytes a character. */
export function stringSize (text: string): number {
  if (text.length < 13) return 32
  return 52 + (TWO_BYTE.test(text) ? 2 * text.length : text.length)
}

function primitiveSize (value: unknown): number {
  if (typeof value === 'string') return stringSize(value)
  if (typeof value === 'number') return (value | 0) === value ? 0 : 16
  return typeof value === 'bigint' ? 24 + value.toString(16).length / 2 | 0 : 0
}

const commonNames = new Set<string>()

/**
 * A name that recurs is shared by the objects that have it. One taken from the data costs its text and a hidden class.
 */
function nameSize (name: string): number {
  if (mayBeIndex(name)) return 80 + stringSize(name)
  if (commonNames.has(name)) return 0
  if (commonNames.size >= 2000) commonNames.clear()
  if (name.length <= 64) commonNames.add(name)
  return 80 + stringSize(name)
}

class Sealer {
  bytesFound = 0

  /** Sizing takes half the time, and could flatten a huge string. `seen` is for a value whose parts recur. */
  constructor (private readonly sized: boolean, private readonly seen?: Set<object>) {}

  /** Returns the size of `value`, beyond the slot that points to it. */
  seal (value: unknown): number {
    if (typeof value === 'object') return value === null ? 0 : this.sealOnce(value)
    return this.sized ? primitiveSize(value) : 0
  }

  private sealOnce (value: object): number {
    if (this.seen?.has(value) === true) {
      if (holdingBytes.has(value)) this.bytesFound++
      return 0
    }
    const before = this.bytesFound
    const size = this.sealObject(value)
    if (this.bytesFound > before) holdingBytes.add(value)
    this.seen?.add(value)
    return size
  }

  private sealObject (value: object): number {
    let size = 0
    if (Array.isArray(value)) {
      for (let index = 0; index < value.length; index++) size += 8 + this.seal(value[index])
      Object.freeze(value)
      return 48 + size
    }
    if (Object.getPrototypeOf(value) === Object.prototype) {
      let fields = 0
      // V8 reads the fields by position in this kind of loop, and makes no array of names.
      for (const name in value) {
        if (!Object.prototype.hasOwnProperty.call(value, name)) continue
        size += (this.sized ? nameSize(name) : 0) + this.seal((value as Record<string, unknown>)[name])
        fields++
      }
      Object.freeze(value)
      // Past about 20 fields an object becomes a hash table that also owns its names.
      return 56 + size + fields * (fields > 19 ? 80 : 8)
    }
    if (isBytes(value)) {
      this.bytesFound++
      return 200 + value.byteLength
    }
    if (value instanceof Map) {
      for (const [key, item] of value) size += 48 + this.seal(key) + this.seal(item)
    } else if (value instanceof Set) {
      for (const item of value) size += 32 + this.seal(item)
    }
    lock(value, value instanceof Map ? MAP_LOCK : value instanceof Set ? SET_LOCK : DATE_LOCK)
    return (value instanceof Date ? 112 : 200) + size
  }
}
