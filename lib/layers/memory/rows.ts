// A layer's entries, as numbered rows of a table.
//
// With an object for each entry, a hit spent most of its time waiting for that object to come from main memory. Here the
// three fields that it reads lie in dense columns. The table is cut into pages, so that it never grows by one long copy,
// and so that it gives memory back as it empties.
import type { Item } from '../../data/item.js'
import type { Attachment } from './resident.js'
import type { MemoryStore } from './store.js'

export const NO_ROW = -1

/** `DropAt`: when the entry leaves memory. `Size`: all that it counts towards the layer's bound. */
export const enum Figure { LoadedAt, Ttl, StoredAt, AsOf, DropAt, Size, COUNT }
/** `Older` and `Newer` are its neighbours in an eviction queue. In a free row, `Newer` is the page's next free one. */
export const enum Whole { Older, Newer, Flags, COUNT }
export const enum Flag { HasBytes = 1, Fixed = 2 }
const enum Link { Store, Id, Tags, Attachments, COUNT }

const PAGE_BITS = 10
const PAGE_SIZE = 2 ** PAGE_BITS
const PLACE = PAGE_SIZE - 1
const LEAST_CAPACITY = 16
const ROW_BYTES = 112

class Page {
  values: unknown[] = []
  settledUntil = new Float64Array(0)
  standings = new Int32Array(0)
  figures = new Float64Array(0)
  wholes = new Int32Array(0)
  links: unknown[] = []
  live = 0
  /** The places from here on have never been taken. */
  used = 0
  private firstFree = NO_ROW

  constructor (readonly firstRow: number) {}

  take (): number {
    this.live++
    const place = this.firstFree
    if (place !== NO_ROW) {
      this.firstFree = this.wholes[place * Whole.COUNT + Whole.Newer] as number
      return place
    }
    if (this.used === this.values.length) this.resize(Math.max(2 * this.used, LEAST_CAPACITY))
    return this.used++
  }

  free (place: number): void {
    this.values[place] = undefined
    for (let link = 0; link < Link.COUNT; link++) this.links[place * Link.COUNT + link] = undefined
    this.wholes[place * Whole.COUNT + Whole.Newer] = this.firstFree
    this.firstFree = place
    // A layer of one entry would otherwise make its columns anew for each value.
    if (--this.live > 0 || (this.firstRow === 0 && this.used <= LEAST_CAPACITY)) return
    this.used = 0
    this.firstFree = NO_ROW
    this.resize(0)
  }

  private resize (capacity: number): void {
    this.values = resized(this.values, new Array(capacity).fill(undefined))
    this.settledUntil = resized(this.settledUntil, new Float64Array(capacity))
    this.standings = resized(this.standings, new Int32Array(capacity))
    this.figures = resized(this.figures, new Float64Array(capacity * Figure.COUNT))
    this.wholes = resized(this.wholes, new Int32Array(capacity * Whole.COUNT))
    this.links = resized(this.links, new Array(capacity * Link.COUNT).fill(undefined))
  }
}

function resized<Column extends { [index: number]: unknown, length: number }> (from: Column, to: Column): Column {
  for (let index = Math.min(from.length, to.length) - 1; index >= 0; index--) to[index] = from[index]
  return to
}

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
  add (store: MemoryStore, id: string, item: Item, life: { storedAt: number, dropAt: number, settledUntil: number }, size: number): number {
    if (this.open.length === 0) this.open.push(this.pages[this.pages.length] = new Page(this.pages.length * PAGE_SIZE))
    const page = this.open[this.open.length - 1] as Page
    this.capacity -= page.values.length
    const place = page.take()
    this.capacity += page.values.length
    if (page.live === PAGE_SIZE) this.open.pop()
    this.length++
    const { figures, links } = page
    page.values[place] = item.value
    page.settledUntil[place] = life.settledUntil
    page.wholes[place * Whole.COUNT + Whole.Flags] = (item.hasBytes ? Flag.HasBytes : 0) | (item.fixed ? Flag.Fixed : 0)
    figures[place * Figure.COUNT + Figure.LoadedAt] = item.loadedAt
    figures[place * Figure.COUNT + Figure.Ttl] = item.ttl
    figures[place * Figure.COUNT + Figure.StoredAt] = life.storedAt
    figures[place * Figure.COUNT + Figure.AsOf] = Math.min(item.asOf, life.storedAt)
    figures[place * Figure.COUNT + Figure.DropAt] = life.dropAt
    figures[place * Figure.COUNT + Figure.Size] = size
    links[place * Link.COUNT + Link.Store] = store
    links[place * Link.COUNT + Link.Id] = id
    links[place * Link.COUNT + Link.Tags] = item.tags
    return page.firstRow + place
  }

  free (row: number): void {
    const page = this.pageOf(row)
    if (page.live === PAGE_SIZE) this.open.push(page)
    this.capacity -= page.values.length
    page.free(row & PLACE)
    this.capacity += page.values.length
    this.length--
  }

  /** The next row in use, going round the table. There must be one. */
  after (row: number): number {
    while (true) {
      if (++row >= this.pages.length * PAGE_SIZE) row = 0
      if ((row & PLACE) >= this.pageOf(row).used) row |= PLACE
      else if (this.store(row) !== undefined) return row
    }
  }

  value (row: number): unknown {
    return this.pageOf(row).values[row & PLACE]
  }

  settledUntil (row: number): number {
    return this.pageOf(row).settledUntil[row & PLACE] as number
  }

  /** What eviction knows of the entry. */
  standing (row: number): number {
    return this.pageOf(row).standings[row & PLACE] as number
  }

  setStanding (row: number, standing: number): void {
    this.pageOf(row).standings[row & PLACE] = standing
  }

  figure (row: number, which: Figure): number {
    return this.pageOf(row).figures[(row & PLACE) * Figure.COUNT + which] as number
  }

  setFigure (row: number, which: Figure, figure: number): void {
    this.pageOf(row).figures[(row & PLACE) * Figure.COUNT + which] = figure
  }

  whole (row: number, which: Whole): number {
    return this.pageOf(row).wholes[(row & PLACE) * Whole.COUNT + which] as number
  }

  setWhole (row: number, which: Whole, whole: number): void {
    this.pageOf(row).wholes[(row & PLACE) * Whole.COUNT + which] = whole
  }

  /** `undefined` for a free row. */
  store (row: number): MemoryStore | undefined {
    return this.link(row, Link.Store) as MemoryStore | undefined
  }

  id (row: number): string {
    return this.link(row, Link.Id) as string
  }

  tags (row: number): readonly string[] {
    return this.link(row, Link.Tags) as readonly string[]
  }

  attachments (row: number): Attachment | undefined {
    return this.link(row, Link.Attachments) as Attachment | undefined
  }

  setAttachments (row: number, attachments: Attachment): void {
    this.pageOf(row).links[(row & PLACE) * Link.COUNT + Link.Attachments] = attachments
  }

  private link (row: number, which: Link): unknown {
    return this.pageOf(row).links[(row & PLACE) * Link.COUNT + which]
  }

  private pageOf (row: number): Page {
    return this.pages[row >> PAGE_BITS] as Page
  }
}
