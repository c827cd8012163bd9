import type { Item } from '../../data/item.js'
import { FloatField, IntField } from './page.js'
import { Flag, type Rows } from './rows.js'

const ATTACHMENT_OVERHEAD = 400

/** An entry as a reader gets it: a copy of its row, which may go to another entry. Attachments stay in the row. */
export class RowItem implements Item {
  readonly value: unknown
  readonly tags: readonly string[]
  readonly hasBytes: boolean
  readonly fixed: boolean
  readonly loadedAt: number
  readonly ttl: number
  readonly storedAt: number
  readonly asOf: number
  readonly size: number

  constructor (private readonly rows: Rows, private readonly row: number) {
    const flags = rows.int(row, IntField.Flags)
    this.value = rows.value(row)
    this.tags = rows.tags(row)
    this.hasBytes = (flags & Flag.HasBytes) !== 0
    this.fixed = (flags & Flag.Fixed) !== 0
    this.loadedAt = rows.float(row, FloatField.LoadedAt)
    this.ttl = rows.float(row, FloatField.Ttl)
    this.storedAt = rows.float(row, FloatField.StoredAt)
    this.asOf = rows.float(row, FloatField.AsOf)
    this.size = rows.float(row, FloatField.Size)
  }

  attached (owner: object): unknown {
    let attachment = this.isStillHeld ? this.rows.attachments(this.row) : undefined
    while (attachment !== undefined && attachment.owner !== owner) attachment = attachment.next
    return attachment?.data
  }

  attach (owner: object, data: unknown, size: number): void {
    const { rows, row } = this
    if (!this.isStillHeld) return
    const hasRoom = rows.owner(row)?.grow(row, size + ATTACHMENT_OVERHEAD) === true
    if (hasRoom) rows.setAttachments(row, { owner, data, next: rows.attachments(row) })
  }

  /** Whether the row still holds this very value, which is all that an attachment is made from. */
  private get isStillHeld (): boolean {
    return this.value !== undefined && Object.is(this.rows.value(this.row), this.value)
  }
}
