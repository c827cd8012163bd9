// One cache's entries in a memory layer. Clearing many entries makes them unreachable at once, and then frees them a slice
// at a time, so that no clear stalls the event loop.
import { flatCopy } from '../../data/copy.js'
import { toItem, type Item, type LocalStore } from '../../data/item.js'
import type { Ref, RemovalReason, StoreAnswer, StoreHost, StoreWrite } from '../../data/store.js'
import { seal, stringSize } from '../../data/values.js'
import { NEWCOMER, type Eviction } from './eviction.js'
import { hash } from './hash.js'
import { Resident } from './resident.js'
import { RowIndex } from './row-index.js'
import { Figure, type Rows } from './rows.js'
import { inSlice, SLICE } from './slice.js'
import { TagIndex } from './tag-index.js'

/** A row, its share of the index and its ghost. */
const ENTRY_OVERHEAD = 220
const TAG_OVERHEAD = 112

export class MemoryStore implements LocalStore {
  entries = 0
  bytes = 0
  readonly seed: number
  private readonly rows: Rows
  private index: RowIndex
  private tags: TagIndex
  /** The rows of cleared entries that are yet to be freed. By its turn, a row may have gone to another entry. */
  private readonly doomed: Array<Iterator<number>> = []
  private freeing: NodeJS.Timeout | undefined
  private closed = false

  constructor (private readonly host: StoreHost, private readonly eviction: Eviction) {
    this.seed = hash(host.scope)
    this.rows = eviction.rows
    this.index = new RowIndex(this.rows)
    this.tags = new TagIndex(this.rows)
  }

  settled (id: string, time: number): unknown {
    const row = this.index.get(id)
    if (row === undefined || time >= this.rows.settledUntil(row) || this.doomed.length > 0) return undefined
    this.eviction.use(row)
    return this.rows.value(row)
  }

  peek (id: string, time: number): Item | undefined {
    const row = this.index.get(id)
    if (row === undefined) return undefined
    if (time >= this.rows.figure(row, Figure.DropAt)) return this.remove(row, 'expired')
    if (this.doomed.length > 0 && !this.tags.holds(row)) return this.remove(row, 'cleared')
    this.eviction.use(row)
    return new Resident(this.eviction, row)
  }

  makeWay (id: string, item: Item): Promise<void> | undefined {
    if (item.size < SLICE * ENTRY_OVERHEAD || this.closed) return undefined
    const size = sizeOf(id, item)
    if (size > this.eviction.maxBytes) return undefined
    return this.eviction.makeWay(() => {
      const replaced = this.index.get(id)
      return size - (replaced === undefined ? 0 : this.rows.figure(replaced, Figure.Size))
    })
  }

  put (id: string, item: Item, keep: number, settled: number): Item | undefined {
    if (this.closed) return undefined
    const { rows, eviction } = this
    const size = sizeOf(id, item)
    const fits = size <= eviction.maxBytes
    const replaced = this.index.get(id)
    const former = replaced === undefined ? NEWCOMER : rows.standing(replaced)
    // A key cut from a URL or a body would otherwise keep all of that alive.
    const ownId = replaced === undefined ? flatCopy(id) : rows.id(replaced)
    if (replaced !== undefined) this.remove(replaced, fits ? undefined : 'evicted')
    if (!fits) return undefined
    const standing = eviction.makeRoom(this, ownId, size, former)
    const storedAt = this.host.now()
    const row = rows.add(this, ownId, item, { storedAt, dropAt: storedAt + keep, settledUntil: Math.min(settled, storedAt + keep) }, size)
    eviction.admit(row, standing)
    this.index.add(ownId, row)
    this.tags.add(row)
    this.entries++
    this.bytes += size
    if (keep !== Infinity) eviction.sweeper.start()
    return new Resident(eviction, row)
  }

  delete (id: string): void {
    const row = this.index.get(id)
    if (row !== undefined) this.remove(row, 'cleared')
  }

  get ({ id }: Ref): StoreAnswer {
    return { entry: this.peek(id, this.host.now()) }
  }

  set ({ id, entry, keep }: StoreWrite): void {
    this.put(id, toItem(seal(entry.value), entry, this.host.now(), this.host.now()), keep, -Infinity)
  }

  clear ({ id }: Ref): void {
    this.delete(id)
  }

  clearTags (tags: readonly string[]): void {
    let count = 0
    for (const tag of tags) {
      count += this.tags.count(tag)
      const tagged = this.tags.take(tag)
      if (tagged !== undefined) this.doomed.push(tagged)
    }
    this.free(count <= SLICE)
  }

  clearAll (): void {
    if (this.entries === 0) return
    this.doomed.push(this.index.values())
    this.index = new RowIndex(this.rows)
    this.tags = new TagIndex(this.rows)
    this.free(this.entries <= SLICE)
  }

  close (): void {
    this.closed = true
    this.clearAll()
  }

  /** Removes the entry if its time is up. */
  expire (row: number): void {
    if (this.host.now() >= this.rows.figure(row, Figure.DropAt)) this.remove(row, 'expired')
  }

  /** Without a reason, the entry is being replaced and nobody is told. One that was cleared before leaves as that. */
  remove (row: number, reason: RemovalReason | undefined): undefined {
    const id = this.rows.id(row)
    if (reason !== 'cleared' && this.isDoomed(row)) reason = 'cleared'
    if (this.doomed.length === 0 || this.index.get(id) === row) {
      this.index.delete(id, row)
      this.tags.remove(row)
    }
    this.entries--
    this.bytes -= this.rows.figure(row, Figure.Size)
    this.eviction.remove(row)
    if (reason !== undefined && !this.closed) this.host.removed(id, reason)
    return undefined
  }

  /** Whether a `clearAll` or a `clearTags` has covered the entry. */
  private isDoomed (row: number): boolean {
    return this.doomed.length > 0 && (this.index.get(this.rows.id(row)) !== row || !this.tags.holds(row))
  }

  /** A `small` clear has no time limit, so that it has always freed its entries when it returns. */
  private free (small = false): void {
    if (this.doomed.length === 0) return
    inSlice(SLICE, () => {
      const next = (this.doomed.at(-1) as Iterator<number>).next()
      if (next.done === true) this.doomed.pop()
      else if (this.rows.store(next.value) === this && this.isDoomed(next.value)) this.remove(next.value, 'cleared')
      return this.doomed.length > 0
    }, small ? Infinity : undefined)
    if (this.doomed.length === 0) return
    this.freeing ??= setTimeout(() => {
      this.freeing = undefined
      this.free()
    }, 1).unref()
  }
}

function sizeOf (id: string, { size, tags }: Item): number {
  return Math.ceil(ENTRY_OVERHEAD + stringSize(id) + size + tags.reduce((sum, tag) => sum + TAG_OVERHEAD + stringSize(tag), 0))
}
