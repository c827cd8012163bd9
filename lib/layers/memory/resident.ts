import type { Item } from '../../cache/item.js'
import type { MemoryStore } from './store.js'

interface Attachment {
  readonly owner: object
  readonly data: unknown
  readonly next: Attachment | undefined
}

const HAS_BYTES = 1
const FIXED = 2
const ATTACHMENT_OVERHEAD = 400

/** An entry in memory. It is its own queue node, and packs what it can, because each field costs every entry 8 bytes. */
export class Resident implements Item {
  readonly value: unknown
  readonly loadedAt: number
  readonly ttl: number
  readonly tags: readonly string[]
  /** Milliseconds from `storedAt` until it is dropped. */
  readonly keep: number
  /** Its neighbours in an eviction queue. `undefined` once it has left. */
  older: Resident | undefined = undefined
  newer: Resident | undefined = undefined
  /** In the small queue, its number in the order of arrival. `-1` in the main queue. */
  arrival = 0
  uses = 0
  /** Whole milliseconds between `asOf` and `storedAt`, times four, plus the two flags. */
  private readonly packed: number
  private attachments: Attachment | undefined = undefined

  /** `size` is all that the entry counts towards the layer's bound. */
  constructor (readonly store: MemoryStore, readonly id: string, item: Item, readonly storedAt: number, keep: number, public size: number) {
    this.value = item.value
    this.loadedAt = item.loadedAt
    this.ttl = item.ttl
    this.tags = item.tags
    this.keep = Math.ceil(keep)
    this.packed = Math.min(Math.max(Math.ceil(storedAt - item.asOf), 0), 2 ** 27) << 2 | (item.hasBytes ? HAS_BYTES : 0) | (item.fixed ? FIXED : 0)
  }

  get hasBytes (): boolean {
    return (this.packed & HAS_BYTES) !== 0
  }

  get fixed (): boolean {
    return (this.packed & FIXED) !== 0
  }

  get asOf (): number {
    return this.storedAt - (this.packed >> 2)
  }

  get present (): boolean {
    return this.older !== undefined
  }

  attached (owner: object): unknown {
    let attachment = this.attachments
    while (attachment !== undefined && attachment.owner !== owner) attachment = attachment.next
    return attachment?.data
  }

  attach (owner: object, data: unknown, size: number): void {
    if (this.present && this.store.eviction.grow(this, size + ATTACHMENT_OVERHEAD)) this.attachments = { owner, data, next: this.attachments }
  }
}
