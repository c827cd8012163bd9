// Eviction follows S3-FIFO (Yang et al., SOSP 2023). New entries wait in a small queue, and only those used again move to
// the main one, so a scan passes through without displacing what is in use. A hit only raises a counter.
//
// Three changes to it:
// - The small queue's share adapts, as in ARC. A key that returns after its eviction shows which queue was too short.
// - Hits straight after an entry's arrival do not count, because they tend to be one burst of work, not popularity.
// - While that share is large, recency tells more than frequency, and an entry's uses buy it one round of the main queue only.
import { Ghosts } from './ghosts.js'
import { hash } from './hash.js'
import { Queue } from './queue.js'
import { Figure, Rows } from './rows.js'
import { inSlices } from './slice.js'
import type { MemoryStore } from './store.js'
import { Sweeper } from './sweeper.js'

// An entry's standing is a count of uses in the two lowest bits. Above them is its number in the order of arrival, or all
// ones in the main queue.
const USES = 0b11
const ARRIVAL = 2 ** 30 - 1 & ~USES
const NEXT_ARRIVAL = USES + 1
const MAIN = ~USES

/** The standing of an entry that replaces none. */
export const NEWCOMER = 2 ** 30
/** Bounds the work of one eviction when nearly every entry has been used. */
const MAX_REPRIEVES = 4096
/** The small queue's share above which earlier uses are forgotten. */
const RECENT_SHARE = 0.3

export class Eviction {
  readonly rows = new Rows()
  readonly sweeper = new Sweeper(this.rows)
  private readonly small = new Queue(this.rows)
  private readonly main = new Queue(this.rows)
  // Apart, or the many ghosts of the small queue would overwrite the few of the main one, and tilt the share.
  private readonly smallGhosts = new Ghosts()
  private readonly mainGhosts = new Ghosts()
  private bytes = 0
  private arrivals = 0
  private smallShare = 0.25

  constructor (readonly maxBytes: number, private readonly maxEntries: number) {}

  use (row: number): void {
    const standing = this.rows.standing(row)
    if ((standing & USES) !== USES && (standing < 0 || this.hasSettledIn(standing))) this.rows.setStanding(row, standing + 1)
  }

  /** Makes room for an entry, and returns its standing. One that replaces an entry of the main queue stays there. */
  makeRoom (store: MemoryStore, id: string, size: number, replaced: number): number {
    const proven = replaced === NEWCOMER ? this.returns(hash(id, store.seed)) : replaced < 0
    while (this.rows.length >= this.maxEntries || this.lacks(size)) this.evict()
    if (!proven) this.arrivals = this.arrivals + NEXT_ARRIVAL & ARRIVAL
    return (proven ? MAIN : this.arrivals) | replaced & USES
  }

  /** Evicts a slice a turn until the `wanted` bytes are free. Returns `undefined` if they are already. */
  makeWay (wanted: () => number): Promise<void> | undefined {
    // Other entries may take the room as fast as it is made.
    let left = this.rows.length
    const unfinished = (): boolean => left > 0 && this.lacks(wanted())
    const step = (): boolean => {
      left--
      this.evict()
      return unfinished()
    }
    return unfinished() ? inSlices(unfinished, step) : undefined
  }

  admit (row: number, standing: number): void {
    this.rows.setStanding(row, standing)
    this.queueOf(row).push(row)
    this.bytes += this.rows.figure(row, Figure.Size)
  }

  /** Adds to an entry's size. Returns `false` if it would not fit, or was itself evicted to make room. */
  grow (row: number, bytes: number): boolean {
    const { rows } = this
    const size = rows.figure(row, Figure.Size) + bytes
    if (size > this.maxBytes) return false
    while (this.lacks(bytes)) if (this.evict() === row) return false
    const store = rows.store(row) as MemoryStore
    rows.setFigure(row, Figure.Size, size)
    store.bytes += bytes
    this.bytes += bytes
    return true
  }

  remove (row: number): void {
    this.queueOf(row).remove(row)
    this.bytes -= this.rows.figure(row, Figure.Size)
    this.rows.free(row)
  }

  private lacks (bytes: number): boolean {
    return this.bytes + this.rows.idleBytes + bytes > this.maxBytes
  }

  private queueOf (row: number): Queue {
    return this.rows.standing(row) < 0 ? this.main : this.small
  }

  /** Whether a tenth of the small queue has arrived since. */
  private hasSettledIn (standing: number): boolean {
    return (this.arrivals - (standing & ARRIVAL) & ARRIVAL) * 10 >= this.small.length * NEXT_ARRIVAL
  }

  /** Whether the key was lately evicted from the small queue, and so deserved to stay. */
  private returns (code: number): boolean {
    const entries = this.rows.length
    const sinceSmall = this.smallGhosts.take(code)
    const since = sinceSmall < entries ? sinceSmall : this.mainGhosts.take(code)
    if (since >= entries) return false
    // A late return says little, but must count: if all keys came back late, the share would never move to catch them.
    const places = since * 10 < entries ? 2 : 0.1
    this.smallShare = Math.min(Math.max(this.smallShare + (sinceSmall < entries ? places : -places) / entries, 0.1), 0.9)
    return sinceSmall < entries
  }

  /** Returns the row that it freed. */
  private evict (): number {
    const { rows } = this
    for (let reprieves = 0; ; reprieves++) {
      const fromMain = this.main.length > 0 && this.small.length < this.smallShare * rows.length
      const queue = fromMain ? this.main : this.small
      const { oldest } = queue
      const uses = rows.standing(oldest) & USES
      if (uses === 0 || reprieves === MAX_REPRIEVES) {
        const store = rows.store(oldest) as MemoryStore
        const ghosts = fromMain ? this.mainGhosts : this.smallGhosts
        ghosts.add(hash(rows.id(oldest), store.seed), rows.length)
        store.remove(oldest, 'evicted')
        return oldest
      }
      queue.remove(oldest)
      rows.setStanding(oldest, MAIN | (fromMain && this.smallShare <= RECENT_SHARE ? uses - 1 : 0))
      this.main.push(oldest)
    }
  }
}
