// A response's bytes, kept with a memory entry so that the next hit neither serialises nor hashes.
import type { Item } from '../data/item.js'
import { stringSize } from '../data/values.js'

export type Body = string | Buffer

export interface Kept {
  /** Unset where the payload goes out as it is. */
  readonly body: Body | undefined
  readonly etag: string
}

export function isBody (payload: unknown): payload is Body {
  return typeof payload === 'string' || Buffer.isBuffer(payload)
}

export function keptFor (item: Item | undefined, owner: object | undefined): Kept | undefined {
  return owner === undefined ? undefined : item?.attached?.(owner) as Kept | undefined
}

/** Keeps a body and its tag with a memory entry. Text becomes bytes, which are quicker to send, if `asBuffer` allows it. */
export function keep (item: Item, owner: object | undefined, payload: Body | undefined, etag: string, asBuffer: boolean): Kept {
  if (owner === undefined || item.attach === undefined) return { body: payload, etag }
  const body = payload === undefined || (typeof payload === 'string' && !asBuffer) ? payload : unpooled(payload)
  const kept = { body, etag }
  item.attach(owner, kept, typeof body === 'string' ? stringSize(body) : body?.length ?? 0)
  return kept
}

/** What goes out in place of `payload`. Other plugins' hooks could change kept bytes, so they get a copy. */
export function bodyOf (kept: Kept | undefined, payload: unknown, sendsBuffers: boolean): unknown {
  const body = kept?.body
  if (body === undefined) return payload
  return sendsBuffers || typeof body === 'string' ? body : Buffer.from(body)
}

/** A slice of Node's pool would hold on to the whole pool. */
function unpooled (payload: Body): Buffer {
  const bytes = Buffer.allocUnsafeSlow(Buffer.byteLength(payload))
  if (typeof payload === 'string') bytes.write(payload)
  else bytes.set(payload)
  return bytes
}
