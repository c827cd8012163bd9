// One cache's entries in a memory layer. Clearing many entries makes them unreachable at once, and then frees them a
// slice at a time, so that no clear stalls the event loop.
import { flatCopy } from '../../data/copy.js'
import { toItem, type Item, type LocalStore } from '../../data/item.js'
import type { Ref, RemovalReason, StoreAnswer, StoreHost, StoreWrite } from '../../data/store.js'
import { seal, stringSize } from '../../data/values.js'
import type { Eviction } from './eviction.js'
import { hash } from './hash.js'
import { FloatField } from './page.js'
import { RowIndex } from './row-index.js'
import { RowItem } from './row-item.js'
import type { RowOwner, Rows } from './rows.js'
import { inSlice, SLICE } from './slice.js'
import type { Sweeper } from './sweeper.js'
import { TagIndex } from './tag-index.js'

/** A row, its share of the index and its ghost. */
const ENTRY_OVERHEAD = 220
const TAG_OVERHEAD = 112

/** The parts that all the stores of one layer share. */
interface SharedParts {
  readonly rows: Rows
  readonly eviction: Eviction
  readonly sweeper: Sweeper
}

export class MemoryStore implements LocalStore, RowOwner {
  entries = 0
  bytes = 0
  readonly seed: number
  private readonly rows: Rows
  private readonly eviction: Eviction
  private readonly sweeper: Sweeper
  private index: RowIndex
  private tags: TagIndex
  /** The rows of cleared entries that are yet to be freed. By its turn, a row may have gone to another entry. */
  private readonly pendingClears: Array<Iterator<number>> = []
  private freeing: NodeJS.Timeout | undefined
  private closed = false

  constructor (private readonly host: StoreHost, shared: SharedParts) {
    this.seed = hash(host.scope)
    this.rows = shared.rows
    this.eviction = shared.eviction
    this.sweeper = shared.sweeper
    this.index = new RowIndex(this.rows)
    this.tags = new TagIndex(this.rows)
  }

  settled (id: string, time: number): unknown {
    const row = this.index.get(id)
    if (row === undefined || time >= this.rows.settledUntil(row)) return undefined
    if (this.pendingClears.length > 0) return undefined
    this.eviction.use(row)
    return this.rows.value(row)
  }

  peek (id: string, time: number): Item | undefined {
    const row = this.index.get(id)
    if (row === undefined) return undefined
    if (time >= this.rows.float(row, FloatField.DropAt)) return this.remove(row, 'expired')
    if (this.pendingClears.length > 0 && !this.tags.holds(row)) return this.remove(row, 'cleared')
    this.eviction.use(row)
    return new RowItem(this.rows, row)
  }

  makeWay (id: string, item: Item): Promise<void> | undefined {
    if (item.size < SLICE * ENTRY_OVERHEAD || this.closed) return undefined
    const size = sizeOf(id, item)
    if (size > this.eviction.maxBytes) return undefined
    return this.eviction.makeWay(() => {
      const replaced = this.index.get(id)
      return size - (replaced === undefined ? 0 : this.rows.float(replaced, FloatField.Size))
    })
  }

  put (id: string, item: Item, keep: number, settled: number): Item | undefined {
    if (this.closed) return undefined
    const { rows, eviction } = this
    const size = sizeOf(id, item)
    const fits = size <= eviction.maxBytes
    const replaced = this.index.get(id)
    const formerUsage = replaced === undefined ? undefined : rows.usage(replaced)
    // A key cut from a URL or a body would otherwise keep all of that alive.
    const ownId = replaced === undefined ? flatCopy(id) : rows.id(replaced)
    if (replaced !== undefined) this.remove(replaced, fits ? undefined : 'evicted')
    if (!fits) return undefined

    const usage = eviction.makeRoom(this, ownId, size, formerUsage)
    const storedAt = this.host.now()
    const dropAt = storedAt + keep
    const row = rows.add(this, ownId, item, { storedAt, dropAt, settledUntil: Math.min(settled, dropAt) }, size)
    eviction.admit(row, usage)
    this.index.add(ownId, row)
    this.tags.add(row)
    this.entries++
    this.bytes += size
    if (keep !== Infinity) this.sweeper.start()
    return new RowItem(rows, row)
  }

  delete (id: string): void {
    const row = this.index.get(id)
    if (row !== undefined) this.remove(row, 'cleared')
  }

  get ({ id }: Ref): StoreAnswer {
    return { entry: this.peek(id, this.host.now()) }
  }

  set ({ id, entry, keep }: StoreWrite): void {
    const time = this.host.now()
    this.put(id, toItem(seal(entry.value), entry, time, time), keep, -Infinity)
  }

  clear ({ id }: Ref): void {
    this.delete(id)
  }

  clearTags (tags: readonly string[]): void {
    let count = 0
    for (const tag of tags) {
      count += this.tags.count(tag)
      const tagged = this.tags.take(tag)
      if (tagged !== undefined) this.pendingClears.push(tagged)
    }
    this.free(count <= SLICE)
  }

  clearAll (): void {
    if (this.entries === 0) return
    this.pendingClears.push(this.index.values())
    this.index = new RowIndex(this.rows)
    this.tags = new TagIndex(this.rows)
    this.free(this.entries <= SLICE)
  }

  close (): void {
    this.closed = true
    this.clearAll()
  }

  grow (row: number, bytes: number): boolean {
    if (!this.eviction.grow(row, bytes)) return false
    this.bytes += bytes
    return true
  }

  removeIfExpired (row: number): void {
    if (this.host.now() >= this.rows.float(row, FloatField.DropAt)) this.remove(row, 'expired')
  }

  /** Without a reason, the entry is being replaced and nobody is told. One that was cleared before leaves as that. */
  remove (row: number, reason: RemovalReason | undefined): undefined {
    const id = this.rows.id(row)
    if (reason !== 'cleared' && this.wasCleared(row)) reason = 'cleared'
    // A clearAll has replaced the indexes, so its entries are in neither.
    const isIndexed = this.pendingClears.length === 0 || this.index.get(id) === row
    if (isIndexed) {
      this.index.delete(id, row)
      this.tags.remove(row)
    }
    this.entries--
    this.bytes -= this.rows.float(row, FloatField.Size)
    this.eviction.remove(row)
    if (reason !== undefined && !this.closed) this.host.removed(id, reason)
    return undefined
  }

  /** Whether a `clearAll` or a `clearTags` has covered the entry. */
  private wasCleared (row: number): boolean {
    if (this.pendingClears.length === 0) return false
    return this.index.get(this.rows.id(row)) !== row || !this.tags.holds(row)
  }

  /** A `small` clear has no time limit, so that it has always freed its entries when it returns. */
  private free (small = false): void {
    if (this.pendingClears.length === 0) return
    inSlice(SLICE, () => this.freeNext(), small ? Infinity : undefined)
    if (this.pendingClears.length === 0) return
    this.freeing ??= setTimeout(() => {
      this.freeing = undefined
      this.free()
    }, 1).unref()
  }

  /** Returns whether there may be more. */
  private freeNext (): boolean {
    const { done, value: row } = (this.pendingClears.at(-1) as Iterator<number>).next()
    if (done === true) this.pendingClears.pop()
    else if (this.rows.owner(row) === this && this.wasCleared(row)) this.remove(row, 'cleared')
    return this.pendingClears.length > 0
  }
}

function sizeOf (id: string, item: Item): number {
  let size = ENTRY_OVERHEAD + stringSize(id) + item.size
  for (const tag of item.tags) size += TAG_OVERHEAD + stringSize(tag)
  return Math.ceil(size)
}
