// One page of the table in rows.ts: up to 1,024 rows, stored as columns. A row's number within its page is its place.

export const NO_ROW = -1

/** `DropAt` is when the entry leaves memory. `Size` is all that it counts towards the layer's bound. */
export const enum FloatField { LoadedAt, Ttl, StoredAt, AsOf, DropAt, Size, COUNT }
/** `Older` and `Newer` are its neighbours in an eviction queue. In a free row, `Newer` is the next free place. */
export const enum IntField { Older, Newer, Flags, COUNT }
export const enum ObjectField { Owner, Id, Tags, Attachments, COUNT }

const LEAST_CAPACITY = 16

export class Page {
  // A hit reads these three, so each is a dense column of its own.
  values: unknown[] = []
  settledUntil = new Float64Array(0)
  usages = new Int32Array(0)
  // In these, the fields of one row lie side by side.
  floats = new Float64Array(0)
  ints = new Int32Array(0)
  objects: unknown[] = []
  /** The places in use. */
  live = 0
  /** The places from here on have never been taken. */
  used = 0
  private firstFree = NO_ROW

  constructor (readonly firstRow: number) {}

  get capacity (): number {
    return this.values.length
  }

  /** Returns a free place, which is then in use. */
  take (): number {
    this.live++
    const place = this.firstFree
    if (place !== NO_ROW) {
      this.firstFree = this.ints[place * IntField.COUNT + IntField.Newer] as number
      return place
    }
    if (this.used === this.capacity) this.resize(Math.max(2 * this.used, LEAST_CAPACITY))
    return this.used++
  }

  /** A page that becomes empty gives its memory back. */
  free (place: number): void {
    this.values[place] = undefined
    for (let field = 0; field < ObjectField.COUNT; field++) this.objects[place * ObjectField.COUNT + field] = undefined
    this.ints[place * IntField.COUNT + IntField.Newer] = this.firstFree
    this.firstFree = place
    this.live--
    // A layer of one entry would otherwise make its columns anew for each value.
    const isSmallestTable = this.firstRow === 0 && this.used <= LEAST_CAPACITY
    if (this.live > 0 || isSmallestTable) return
    this.used = 0
    this.firstFree = NO_ROW
    this.resize(0)
  }

  private resize (capacity: number): void {
    this.values = copyInto(new Array(capacity).fill(undefined), this.values)
    this.settledUntil = copyInto(new Float64Array(capacity), this.settledUntil)
    this.usages = copyInto(new Int32Array(capacity), this.usages)
    this.floats = copyInto(new Float64Array(capacity * FloatField.COUNT), this.floats)
    this.ints = copyInto(new Int32Array(capacity * IntField.COUNT), this.ints)
    this.objects = copyInto(new Array(capacity * ObjectField.COUNT).fill(undefined), this.objects)
  }
}

function copyInto<Column extends { [index: number]: unknown, length: number }> (to: Column, from: Column): Column {
  const length = Math.min(from.length, to.length)
  for (let index = 0; index < length; index++) to[index] = from[index]
  return to
}
