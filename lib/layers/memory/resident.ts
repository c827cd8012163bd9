import { performance } from 'node:perf_hooks'
import type { Item } from '../../cache/item.js'
import type { MemoryStore } from './store.js'

const START = performance.timeOrigin
const ATTACHMENT_OVERHEAD = 400

// The bits of `packed`.
const USES = 0b111
const HAS_BYTES = 0b1000
const FIXED = 0b10000
const LAG_SHIFT = 5
const LONGEST_LAG = 2 ** 26 - 1

class Attachment {
  constructor (readonly owner: object, readonly data: unknown, readonly rest: Attachment | readonly string[]) {}
}

/**
 * An entry in memory, and its own queue node. A hit mostly waits for this object to reach the processor's cache, so it is
 * small, the fields that a hit reads come first, and times are whole milliseconds since the process began: V8 would put a
 * larger or fractional number in an object of its own. Rounding can end a life a millisecond or two early, never late.
 */
export class Resident implements Item {
  readonly value: unknown
  readonly ttl: number
  private readonly loaded: number
  private readonly stored: number
  /** Milliseconds from `storedAt` until it is dropped. */
  private readonly keep: number
  /** `uses`, two flags, and the milliseconds from `asOf` to `storedAt`. */
  private packed: number
  /** In the small queue, its number in the order of arrival. `-1` in the main queue. */
  arrival: number
  /** Its neighbours in an eviction queue. `undefined` once it has left. */
  older: Resident | undefined
  newer: Resident | undefined
  readonly store: MemoryStore
  readonly id: string
  /** All that the entry counts towards the layer's bound. */
  size: number
  /** A list of the attachments, which ends in the tags. */
  private extras: Attachment | readonly string[]

  constructor (store: MemoryStore, id: string, item: Item, time: number, keep: number, size: number) {
    this.value = item.value
    this.ttl = Math.floor(item.ttl) || item.ttl
    this.loaded = Math.floor(item.loadedAt - START)
    this.stored = Math.floor(time - START)
    this.keep = Math.floor(keep) || keep
    const lag = Math.min(Math.max(Math.ceil(this.storedAt - item.asOf), 0), LONGEST_LAG)
    this.packed = lag << LAG_SHIFT | (item.hasBytes ? HAS_BYTES : 0) | (item.fixed ? FIXED : 0)
    this.arrival = 0
    this.older = this.newer = undefined
    this.store = store
    this.id = id
    this.size = Math.ceil(size)
    this.extras = item.tags
  }

  get loadedAt (): number {
    return START + this.loaded
  }

  get storedAt (): number {
    return START + this.stored
  }

  get asOf (): number {
    return this.storedAt - (this.packed >> LAG_SHIFT)
  }

  get hasBytes (): boolean {
    return (this.packed & HAS_BYTES) !== 0
  }

  get fixed (): boolean {
    return (this.packed & FIXED) !== 0
  }

  /** The hits that count towards staying, from 0 to 7. */
  get uses (): number {
    return this.packed & USES
  }

  set uses (uses: number) {
    this.packed = this.packed & ~USES | uses
  }

  get tags (): readonly string[] {
    let { extras } = this
    while (extras instanceof Attachment) extras = extras.rest
    return extras
  }

  get present (): boolean {
    return this.older !== undefined
  }

  expired (time: number): boolean {
    return time - this.storedAt >= this.keep
  }

  attached (owner: object): unknown {
    for (let { extras } = this; extras instanceof Attachment; extras = extras.rest) {
      if (extras.owner === owner) return extras.data
    }
    return undefined
  }

  attach (owner: object, data: unknown, size: number): void {
    if (this.present && this.store.eviction.grow(this, size + ATTACHMENT_OVERHEAD)) this.extras = new Attachment(owner, data, this.extras)
  }
}
