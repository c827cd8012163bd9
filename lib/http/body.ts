// A response's body, kept with a memory entry so that the next hit neither serialises, hashes, encodes nor compresses.
//
// Other plugins' hooks get what they would get without the cache: text as text, and bytes that are theirs to change.
// Text that they leave alone is swapped for its bytes at the end. Each such form is made when it is first sent, and
// counts towards the layer's `maxBytes`.
import { Buffer } from 'node:buffer'
import type { Readable } from 'node:stream'
import type { Item } from '../data/item.js'
import type { PayloadUse } from './other-hooks.js'

export type Body = string | Buffer

/** The body as one compression hook made it in one encoding. */
export interface Compressed {
  readonly by: object
  readonly encoding: string
  /** Unset until the hook's stream has ended. */
  bytes: Buffer | undefined
  /** Set if the hook gave a stream. Resolves when there is no use in waiting for it any longer. */
  readonly streamed: Promise<void> | undefined
}

export class Kept {
  readonly weakEtag: string
  private item: Item | undefined = undefined
  private drafted = false
  /** The bytes of a body that is text. */
  private encoded: Buffer | undefined = undefined
  private forms: readonly Compressed[] = []

  /** Nobody else may change `body`. It is unset where the payload goes out as it is. */
  constructor (private body: Body | undefined, readonly etag: string) {
    this.weakEtag = `W/${etag}`
  }

  /** For a response that has no entry yet. What is made of it meanwhile goes to the entry with `keepWith`. */
  static draft (payload: Body | null | undefined, etag: string): Kept {
    const kept = new Kept(Buffer.isBuffer(payload) ? unpooled(payload) : payload ?? undefined, etag)
    kept.drafted = true
    return kept
  }

  /** Whether a later request may find it. */
  get lasts (): boolean {
    return this.item !== undefined || this.drafted
  }

  /** Files it with a memory entry. `size` is what the body takes beyond the entry's value. */
  keepWith (item: Item, owner: object, size: number): this {
    const compressed = this.forms.reduce((sum, { bytes }) => sum + (bytes?.length ?? 0), 0)
    this.drafted = false
    if (attach(item, owner, this, size + compressed + (this.encoded?.length ?? 0))) this.item = item
    return this
  }

  /** Lets go of a draft's text for the equal text that the entry holds. */
  shareText (text: string): void {
    if (this.body === text) this.body = text
  }

  /** What the `onSend` hooks get in place of `payload`. */
  forHooks (payload: unknown, use: PayloadUse): unknown {
    const { body } = this
    if (body === undefined || Buffer.isBuffer(payload)) return payload
    if (use === 'none') return this.forSocket(body)
    return typeof body === 'string' || use === 'compress' ? body : Buffer.from(body)
  }

  /** What is written in place of the `payload` that the hooks have left. */
  forSocket (payload: unknown): unknown {
    if (typeof payload !== 'string' || payload !== this.body) return payload
    if (this.encoded !== undefined || this.item === undefined) return this.encoded ?? payload
    const bytes = unpooled(payload)
    if (this.grow(bytes)) this.encoded = bytes
    return bytes
  }

  /** Whether the hooks have left `payload` as it was. */
  is (payload: unknown): boolean {
    const { body } = this
    if (payload === body) return body !== undefined
    return Buffer.isBuffer(body) && Buffer.isBuffer(payload) && body.equals(payload)
  }

  compressed (by: object, encoding: string | undefined): Compressed | undefined {
    for (const form of this.forms) {
      if (form.by === by && form.encoding === encoding) return form
    }
    return undefined
  }

  /** Notes a compression that has begun. `complete` or `drop` must follow. */
  expect (form: Compressed): void {
    this.forms = [...this.forms, form]
  }

  complete (form: Compressed, compressed: Buffer): void {
    const bytes = unpooled(compressed)
    if (this.forms.includes(form) && this.grow(bytes)) form.bytes = bytes
    else this.drop(form)
  }

  drop (form: Compressed): void {
    this.forms = this.forms.filter((other) => other !== form)
  }

  /** Counts `bytes` towards the entry. Returns whether they may be held. */
  private grow (bytes: Buffer): boolean {
    return this.item === undefined ? this.drafted : attach(this.item, bytes, bytes, bytes.length)
  }
}

export function isBody (payload: unknown): payload is Body {
  return typeof payload === 'string' || Buffer.isBuffer(payload)
}

export function isStream (payload: unknown): payload is Readable {
  return typeof (payload as Partial<Readable> | null | undefined)?.pipe === 'function'
}

export function keptFor (item: Item | undefined, owner: object | undefined): Kept | undefined {
  return owner === undefined ? undefined : item?.attached?.(owner) as Kept | undefined
}

/** A slice of Node's pool would hold on to the whole pool. */
export function unpooled (payload: Body): Buffer {
  const bytes = Buffer.allocUnsafeSlow(Buffer.byteLength(payload))
  if (typeof payload === 'string') bytes.write(payload)
  else bytes.set(payload)
  return bytes
}

/** Returns whether memory had room. */
function attach (item: Item, owner: object, data: object, size: number): boolean {
  item.attach?.(owner, data, size)
  return item.attached?.(owner) === data
}
