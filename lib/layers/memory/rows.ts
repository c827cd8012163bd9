// A layer's entries, as numbered rows of a table.
//
// An object for each entry would make a hit wait for that object to come from main memory. Here the three fields that
// a hit reads lie in dense columns. The table is cut into pages, so that it never grows by one long copy, and so that
// it gives memory back as it empties.
import type { Item } from '../../data/item.js'
import type { RemovalReason } from '../../data/store.js'
import { FloatField, IntField, ObjectField, Page } from './page.js'

/** The store that an entry belongs to, as the parts that work on the whole layer need it. */
export interface RowOwner {
  /** Keeps the hashes of equal ids in two caches apart. */
  readonly seed: number
  remove (row: number, reason: RemovalReason): void
  removeIfExpired (row: number): void
  /** Adds to the entry's size. Returns `false` if it would not fit, or was itself evicted to make room. */
  grow (row: number, bytes: number): boolean
}

/** Something made from an entry's value and kept with it, such as the bytes of a response. */
export interface Attachment {
  readonly owner: object
  readonly data: unknown
  readonly next: Attachment | undefined
}

interface Times {
  readonly storedAt: number
  readonly dropAt: number
  readonly settledUntil: number
}

export const enum Flag { HasBytes = 1, Fixed = 2 }

const PAGE_BITS = 10
const PAGE_SIZE = 2 ** PAGE_BITS
/** The bits of a row's number that are its place in its page. */
const PLACE = PAGE_SIZE - 1
const ROW_BYTES = 112

export class Rows {
  length = 0
  private capacity = 0
  private readonly pages: Page[] = []
  /** The pages that have room. New entries go to the one that gained room last, so that the others can empty. */
  private readonly open: Page[] = []

  /** What the free rows take, beyond one page of them. A few entries that stay can hold on to many pages. */
  get idleBytes (): number {
    return Math.max(this.capacity - this.length - PAGE_SIZE, 0) * ROW_BYTES
  }

  /** Returns the entry's row. The number is given out again once the row is freed. */
  add (owner: RowOwner, id: string, item: Item, times: Times, size: number): number {
    if (this.open.length === 0) this.addPage()
    const page = this.open[this.open.length - 1] as Page
    this.capacity -= page.capacity
    const place = page.take()
    this.capacity += page.capacity
    if (page.live === PAGE_SIZE) this.open.pop()
    this.length++

    const { floats, objects } = page
    page.values[place] = item.value
    page.settledUntil[place] = times.settledUntil
    page.ints[place * IntField.COUNT + IntField.Flags] = flagsOf(item)
    floats[place * FloatField.COUNT + FloatField.LoadedAt] = item.loadedAt
    floats[place * FloatField.COUNT + FloatField.Ttl] = item.ttl
    floats[place * FloatField.COUNT + FloatField.StoredAt] = times.storedAt
    floats[place * FloatField.COUNT + FloatField.AsOf] = Math.min(item.asOf, times.storedAt)
    floats[place * FloatField.COUNT + FloatField.DropAt] = times.dropAt
    floats[place * FloatField.COUNT + FloatField.Size] = size
    objects[place * ObjectField.COUNT + ObjectField.Owner] = owner
    objects[place * ObjectField.COUNT + ObjectField.Id] = id
    objects[place * ObjectField.COUNT + ObjectField.Tags] = item.tags
    return page.firstRow + place
  }

  free (row: number): void {
    const page = this.pageOf(row)
    if (page.live === PAGE_SIZE) this.open.push(page)
    this.capacity -= page.capacity
    page.free(row & PLACE)
    this.capacity += page.capacity
    this.length--
  }

  /** The next row in use, going round the table. There must be one. */
  after (row: number): number {
    while (true) {
      row++
      if (row >= this.pages.length * PAGE_SIZE) row = 0
      const restOfPageIsUnused = (row & PLACE) >= this.pageOf(row).used
      if (restOfPageIsUnused) row |= PLACE
      else if (this.owner(row) !== undefined) return row
    }
  }

  value (row: number): unknown {
    return this.pageOf(row).values[row & PLACE]
  }

  settledUntil (row: number): number {
    return this.pageOf(row).settledUntil[row & PLACE] as number
  }

  /** What eviction knows of the entry. */
  usage (row: number): number {
    return this.pageOf(row).usages[row & PLACE] as number
  }

  setUsage (row: number, usage: number): void {
    this.pageOf(row).usages[row & PLACE] = usage
  }

  float (row: number, field: FloatField): number {
    return this.pageOf(row).floats[(row & PLACE) * FloatField.COUNT + field] as number
  }

  setFloat (row: number, field: FloatField, value: number): void {
    this.pageOf(row).floats[(row & PLACE) * FloatField.COUNT + field] = value
  }

  int (row: number, field: IntField): number {
    return this.pageOf(row).ints[(row & PLACE) * IntField.COUNT + field] as number
  }

  setInt (row: number, field: IntField, value: number): void {
    this.pageOf(row).ints[(row & PLACE) * IntField.COUNT + field] = value
  }

  /** `undefined` for a free row. */
  owner (row: number): RowOwner | undefined {
    return this.object(row, ObjectField.Owner) as RowOwner | undefined
  }

  id (row: number): string {
    return this.object(row, ObjectField.Id) as string
  }

  tags (row: number): readonly string[] {
    return this.object(row, ObjectField.Tags) as readonly string[]
  }

  attachments (row: number): Attachment | undefined {
    return this.object(row, ObjectField.Attachments) as Attachment | undefined
  }

  setAttachments (row: number, attachments: Attachment): void {
    this.pageOf(row).objects[(row & PLACE) * ObjectField.COUNT + ObjectField.Attachments] = attachments
  }

  private object (row: number, field: ObjectField): unknown {
    return this.pageOf(row).objects[(row & PLACE) * ObjectField.COUNT + field]
  }

  private addPage (): void {
    const page = new Page(this.pages.length * PAGE_SIZE)
    this.pages.push(page)
    this.open.push(page)
  }

  private pageOf (row: number): Page {
    return this.pages[row >> PAGE_BITS] as Page
  }
}

function flagsOf ({ hasBytes, fixed }: Item): number {
  return (hasBytes ? Flag.HasBytes : 0) | (fixed ? Flag.Fixed : 0)
}
