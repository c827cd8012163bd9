// Format 1 of an entry in Redis. Numbers are big-endian; f64 is a double.
//
//   written by the script, on the server's clock      written here
//    0  "asc", then the version as one byte           36  u32  CRC-32 of all that follows
//    4  f64  the ledger's epoch                       40  f64  age when stored, ms
//   12  f64  the ledger's stamp at the load's start   48  f64  ttl, ms
//   20  f64  stored at, microseconds                  56  u8   1: fixed ttl, 2: the value is in a custom codec
//   28  f64  to be dropped at, microseconds           57  u32  length of the tags
//                                                     61       tags as JSON strings, one a line; then the value
import { isUint8Array } from 'node:util/types'
import { crc32 } from 'node:zlib'
import { decodeValue, encodeValue } from '../../data/codec.js'
import type { Entry, StoredEntry } from '../../data/store.js'
import { NO_TAGS } from '../../data/tags.js'

/** Turns values into bytes and back, in place of the built-in encoding. */
export interface Codec {
  encode (value: unknown): Uint8Array | string
  decode (bytes: Buffer): unknown
}

const HEAD = 36
const TAGS = 61
const FIXED = 1
const CUSTOM = 2

/** A tag as the entry and the ledger spell it: one line of valid UTF-8 that starts with a quote. */
export function encodeTag (tag: string): string {
  return JSON.stringify(tag)
}

/** The part of an entry from offset 36 on. */
export function encodeBody (entry: Entry, time: number, codec: Codec | undefined): Buffer {
  const custom = codec !== undefined && entry.value !== undefined
  const value = custom ? encodeCustom(entry.value, codec) : encodeValue(entry.value)
  const tags = entry.tags.map(encodeTag).join('\n')
  const tagsLength = Buffer.byteLength(tags)
  const valueAt = TAGS - HEAD + tagsLength
  const valueLength = Buffer.byteLength(value)
  const body = Buffer.allocUnsafe(valueAt + valueLength)
  body.writeDoubleBE(Math.max(time - entry.loadedAt, 0), 40 - HEAD)
  body.writeDoubleBE(entry.ttl, 48 - HEAD)
  body.writeUInt8((entry.fixed ? FIXED : 0) | (custom ? CUSTOM : 0), 56 - HEAD)
  body.writeUInt32BE(tagsLength, 57 - HEAD)
  body.write(tags, TAGS - HEAD)
  // ASCII is the same in both encodings, and Latin-1 is a plain copy.
  if (typeof value === 'string') body.write(value, valueAt, valueLength === value.length ? 'latin1' : 'utf8')
  else body.set(value, valueAt)
  body.writeUInt32BE(crc32(body.subarray(4)), 0)
  return body
}

/** When the entry was stored, which also tells it from the key's other entries. */
export function storedAtOf (bytes: Buffer): number {
  return bytes.readDoubleBE(20)
}

/** `time` here is the moment of `serverTime` there, or earlier. Throws on bytes that are not an entry. */
export function decodeEntry (bytes: Buffer, serverTime: number, time: number, codec: Codec | undefined): StoredEntry {
  if (bytes.length < TAGS || bytes.readUInt32BE(HEAD) !== crc32(bytes.subarray(HEAD + 4))) throw corrupt()
  const age = bytes.readDoubleBE(40)
  const ttl = bytes.readDoubleBE(48)
  const flags = bytes.readUInt8(56)
  const valueAt = TAGS + bytes.readUInt32BE(57)
  const storedAt = time - Math.max(serverTime - storedAtOf(bytes), 0) / 1000
  const hasSaneTimes = Number.isFinite(storedAt - age) && age >= 0 && ttl >= 0
  if (!hasSaneTimes || flags > (FIXED | CUSTOM) || valueAt > bytes.length) throw corrupt()
  const custom = (flags & CUSTOM) !== 0
  return {
    value: custom ? decodeCustom(bytes.subarray(valueAt), codec) : decodeValue(bytes.toString('utf8', valueAt)),
    loadedAt: storedAt - age,
    storedAt,
    ttl,
    fixed: (flags & FIXED) !== 0,
    tags: valueAt === TAGS ? NO_TAGS : bytes.toString('utf8', TAGS, valueAt).split('\n').map(decodeTag)
  }
}

function corrupt (): Error {
  return new Error('an entry in Redis is corrupt')
}

function decodeTag (line: string): string {
  try {
    if (line.startsWith('"')) return JSON.parse(line)
  } catch {}
  throw corrupt()
}

// Neither of these passes on the codec's own message, which may quote the value.

function encodeCustom (value: unknown, codec: Codec): Uint8Array | string {
  try {
    const encoded = codec.encode(value)
    if (typeof encoded === 'string' || isUint8Array(encoded)) return encoded
  } catch {}
  throw new Error('the codec threw on a value, or returned neither a string nor a Uint8Array')
}

function decodeCustom (bytes: Buffer, codec: Codec | undefined): unknown {
  try {
    const value = codec?.decode(bytes)
    if (value !== undefined) return value
  } catch {}
  throw new Error('an entry in Redis was written with a codec, and this layer has none that reads it')
}
