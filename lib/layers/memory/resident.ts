import type { Item } from '../../data/item.js'
import type { Eviction } from './eviction.js'
import { Figure, Flag, Whole } from './rows.js'

const ATTACHMENT_OVERHEAD = 400

export interface Attachment {
  readonly owner: object
  readonly data: unknown
  readonly next: Attachment | undefined
}

/** An entry as a reader gets it: a copy of its row, which may go to another entry. The attachments stay in the row. */
export class Resident implements Item {
  readonly value: unknown
  readonly tags: readonly string[]
  readonly hasBytes: boolean
  readonly fixed: boolean
  readonly loadedAt: number
  readonly ttl: number
  readonly storedAt: number
  readonly asOf: number
  readonly size: number

  constructor (private readonly eviction: Eviction, private readonly row: number) {
    const { rows } = eviction
    const flags = rows.whole(row, Whole.Flags)
    this.value = rows.value(row)
    this.tags = rows.tags(row)
    this.hasBytes = (flags & Flag.HasBytes) !== 0
    this.fixed = (flags & Flag.Fixed) !== 0
    this.loadedAt = rows.figure(row, Figure.LoadedAt)
    this.ttl = rows.figure(row, Figure.Ttl)
    this.storedAt = rows.figure(row, Figure.StoredAt)
    this.asOf = rows.figure(row, Figure.AsOf)
    this.size = rows.figure(row, Figure.Size)
  }

  attached (owner: object): unknown {
    let attachment = this.present ? this.eviction.rows.attachments(this.row) : undefined
    while (attachment !== undefined && attachment.owner !== owner) attachment = attachment.next
    return attachment?.data
  }

  attach (owner: object, data: unknown, size: number): void {
    const { eviction, row } = this
    if (this.present && eviction.grow(row, size + ATTACHMENT_OVERHEAD)) eviction.rows.setAttachments(row, { owner, data, next: eviction.rows.attachments(row) })
  }

  /** Whether the row still holds this very value, which is all that an attachment is made from. */
  private get present (): boolean {
    return this.value !== undefined && Object.is(this.eviction.rows.value(this.row), this.value)
  }
}
