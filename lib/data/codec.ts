// Snapshots as text, for layers outside the process. The first character tells the encoding:
//
//   "J"  plain JSON, for a value that JSON holds exactly
//   "T"  JSON in which every array starts with a letter that tells what it stands for
import { setField } from './copy.js'

const TYPED_ARRAYS = {
  Int8Array,
  Uint8Array,
  Uint8ClampedArray,
  Int16Array,
  Uint16Array,
  Int32Array,
  Uint32Array,
  Float32Array,
  Float64Array,
  BigInt64Array,
  BigUint64Array
}

export function encodeValue (value: unknown): string {
  return isJson(value) ? 'J' + JSON.stringify(value) : 'T' + JSON.stringify(tag(value))
}

/** Gives new objects of storable shapes. Throws on text that `encodeValue` did not write, without quoting it. */
export function decodeValue (text: string): unknown {
  try {
    if (text.startsWith('J')) return JSON.parse(text.slice(1))
    if (text.startsWith('T')) return untag(JSON.parse(text.slice(1)))
  } catch {}
  throw new Error('the stored value is not readable')
}

function isExactNumber (value: number): boolean {
  return Number.isFinite(value) && !Object.is(value, -0)
}

function isJson (value: unknown): boolean {
  if (typeof value === 'number') return isExactNumber(value)
  if (typeof value !== 'object') return typeof value === 'string' || typeof value === 'boolean'
  if (value === null) return true
  // Plain loops, because V8's array methods are slow on frozen arrays.
  if (Array.isArray(value)) {
    for (let index = 0; index < value.length; index++) if (!isJson(value[index])) return false
    return true
  }
  if (Object.getPrototypeOf(value) !== Object.prototype) return false
  for (const name in value) {
    if (!Object.prototype.hasOwnProperty.call(value, name)) continue
    if (!isJson((value as Record<string, unknown>)[name])) return false
  }
  return true
}

function mapFields (value: object, convert: (field: unknown) => unknown): object {
  const converted: Record<string, unknown> = {}
  for (const [name, field] of Object.entries(value)) setField(converted, name, convert(field))
  return converted
}

function tag (value: unknown): unknown {
  if (value === undefined) return ['u']
  if (typeof value === 'bigint') return ['i', String(value)]
  if (typeof value === 'number' && !isExactNumber(value)) return ['n', value === 0 ? '-0' : String(value)]
  if (typeof value !== 'object' || value === null) return value
  if (Array.isArray(value)) return ['a', value.map(tag)]
  if (value instanceof Date) return ['d', tag(value.getTime())]
  if (value instanceof Map) return ['m', [...value].map((pair) => pair.map(tag))]
  if (value instanceof Set) return ['s', [...value].map(tag)]
  if (value instanceof ArrayBuffer) return ['b', Buffer.from(value).toString('base64'), 'ArrayBuffer']
  if (!ArrayBuffer.isView(value)) return mapFields(value, tag)
  const base64 = Buffer.from(value.buffer, value.byteOffset, value.byteLength).toString('base64')
  return ['b', base64, Buffer.isBuffer(value) ? 'Buffer' : (value as Uint8Array)[Symbol.toStringTag]]
}

function untag (value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value
  if (!Array.isArray(value)) return mapFields(value, untag)
  const [letter, content, kind] = value
  switch (letter) {
    case 'u': return undefined
    case 'i': return BigInt(content)
    case 'n': return Number(content)
    case 'a': return content.map(untag)
    case 'd': return new Date(untag(content) as number)
    case 'm': return new Map(content.map((pair: unknown[]) => pair.map(untag)))
    case 's': return new Set(content.map(untag))
    case 'b': return toBytes(new Uint8Array(Buffer.from(content, 'base64')).buffer, kind)
    default: throw new Error('unknown letter')
  }
}

function toBytes (bytes: ArrayBuffer, kind: string): unknown {
  if (kind === 'ArrayBuffer') return bytes
  if (kind === 'Buffer') return Buffer.from(bytes)
  if (!Object.hasOwn(TYPED_ARRAYS, kind)) throw new Error('unknown kind of bytes')
  return new TYPED_ARRAYS[kind as keyof typeof TYPED_ARRAYS](bytes)
}
