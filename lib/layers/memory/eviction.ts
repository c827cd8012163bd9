// Eviction follows S3-FIFO (Yang et al., SOSP 2023). New entries wait in a small queue, and only those used again move
// to the main one, so a scan passes through without displacing what is in use. A hit only raises a counter.
//
// Three changes to it, each of which shows in the hit-ratio benchmarks:
// - The small queue's share adapts, as in ARC. A key that returns after its eviction shows which queue was too short.
// - Hits straight after an entry's arrival do not count, because they tend to be one burst of work, not popularity.
// - While that share is large, recency tells more than frequency, and uses buy one round of the main queue only.
import { Ghosts } from './ghosts.js'
import { hash } from './hash.js'
import { FloatField } from './page.js'
import { Queue } from './queue.js'
import type { RowOwner, Rows } from './rows.js'
import { inSlices } from './slice.js'

// An entry's usage is one 32-bit number. The two lowest bits count its uses. Above them is its number in the order of
// arrival, or all ones in the main queue, which makes the usage negative.
const USES = 0b11
const ARRIVAL = (2 ** 30 - 1) & ~USES
const NEXT_ARRIVAL = USES + 1
const MAIN = ~USES

/** Bounds the work of one eviction when nearly every entry has been used. */
const MAX_SECOND_CHANCES = 4096
/** The small queue's share above which earlier uses are forgotten. */
const RECENT_SHARE = 0.3
const LEAST_SHARE = 0.1
const MOST_SHARE = 0.9

function isInMain (usage: number): boolean {
  return usage < 0
}

export class Eviction {
  private readonly small: Queue
  private readonly main: Queue
  // Apart, or the many ghosts of the small queue would overwrite the few of the main one, and tilt the share.
  private readonly smallGhosts = new Ghosts()
  private readonly mainGhosts = new Ghosts()
  private bytes = 0
  private arrivals = 0
  private smallShare = 0.25

  constructor (private readonly rows: Rows, readonly maxBytes: number, private readonly maxEntries: number) {
    this.small = new Queue(rows)
    this.main = new Queue(rows)
  }

  /** Counts a hit. */
  use (row: number): void {
    const usage = this.rows.usage(row)
    if ((usage & USES) === USES) return
    if (isInMain(usage) || this.isPastBurst(usage)) this.rows.setUsage(row, usage + 1)
  }

  /** Makes room for an entry, and returns its usage. One that replaces an entry of the main queue stays there. */
  makeRoom (owner: RowOwner, id: string, size: number, formerUsage: number | undefined): number {
    const goesToMain = formerUsage === undefined ? this.recallGhost(hash(id, owner.seed)) : isInMain(formerUsage)
    while (this.rows.length >= this.maxEntries || this.lacks(size)) this.evict()
    const uses = (formerUsage ?? 0) & USES
    if (goesToMain) return MAIN | uses
    this.arrivals = (this.arrivals + NEXT_ARRIVAL) & ARRIVAL
    return this.arrivals | uses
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

  admit (row: number, usage: number): void {
    this.rows.setUsage(row, usage)
    this.queueOf(row).push(row)
    this.bytes += this.rows.float(row, FloatField.Size)
  }

  /** Adds to an entry's size. Returns `false` if it would not fit, or was itself evicted to make room. */
  grow (row: number, bytes: number): boolean {
    const { rows } = this
    const size = rows.float(row, FloatField.Size) + bytes
    if (size > this.maxBytes) return false
    while (this.lacks(bytes)) {
      if (this.evict() === row) return false
    }
    rows.setFloat(row, FloatField.Size, size)
    this.bytes += bytes
    return true
  }

  remove (row: number): void {
    this.queueOf(row).remove(row)
    this.bytes -= this.rows.float(row, FloatField.Size)
    this.rows.free(row)
  }

  private lacks (bytes: number): boolean {
    return this.bytes + this.rows.idleBytes + bytes > this.maxBytes
  }

  private queueOf (row: number): Queue {
    return isInMain(this.rows.usage(row)) ? this.main : this.small
  }

  /** Whether a tenth of the small queue has arrived since. */
  private isPastBurst (usage: number): boolean {
    const arrivedSince = (this.arrivals - (usage & ARRIVAL)) & ARRIVAL
    return arrivedSince * 10 >= this.small.length * NEXT_ARRIVAL
  }

  /** Learns from a key that was evicted lately. Returns whether it left the small queue, and so deserved to stay. */
  private recallGhost (code: number): boolean {
    const entries = this.rows.length
    const sinceSmall = this.smallGhosts.take(code)
    if (sinceSmall < entries) {
      this.shiftShare(1, sinceSmall)
      return true
    }
    const sinceMain = this.mainGhosts.take(code)
    if (sinceMain < entries) this.shiftShare(-1, sinceMain)
    return false
  }

  private shiftShare (direction: 1 | -1, evictionsAgo: number): void {
    const entries = this.rows.length
    // A late return says little, but must count: if all keys came back late, the share would never move to catch them.
    const places = evictionsAgo * 10 < entries ? 2 : 0.1
    const share = this.smallShare + direction * places / entries
    this.smallShare = Math.min(Math.max(share, LEAST_SHARE), MOST_SHARE)
  }

  /** Evicts the oldest entry that has no uses left, and returns the row that it had. */
  private evict (): number {
    const { rows } = this
    for (let secondChances = 0; ; secondChances++) {
      const fromMain = this.main.length > 0 && this.small.length < this.smallShare * rows.length
      const queue = fromMain ? this.main : this.small
      const { oldest } = queue
      const uses = rows.usage(oldest) & USES
      if (uses === 0 || secondChances === MAX_SECOND_CHANCES) {
        const owner = rows.owner(oldest) as RowOwner
        const ghosts = fromMain ? this.mainGhosts : this.smallGhosts
        ghosts.add(hash(rows.id(oldest), owner.seed), rows.length)
        owner.remove(oldest, 'evicted')
        return oldest
      }
      const keepsUses = fromMain && this.smallShare <= RECENT_SHARE
      queue.remove(oldest)
      rows.setUsage(oldest, MAIN | (keepsUses ? uses - 1 : 0))
      this.main.push(oldest)
    }
  }
}
