// Eviction follows S3-FIFO (Yang et al., SOSP 2023). New entries wait in a small queue, and only those used again move to
// the main one, so a scan passes through without displacing what is in use. A hit only raises a counter.
//
// Two changes to it:
// - The small queue's share adapts, as in ARC. A key that returns just after its eviction shows which queue was too short.
// - Hits straight after an entry's arrival do not count, because they tend to be one burst of work, not popularity.
import { Ghosts } from './ghosts.js'
import { Queue } from './queue.js'
import type { Resident } from './resident.js'
import { Sweeper } from './sweeper.js'

const MAX_USES = 3
const MAIN = -1
const ARRIVAL_MASK = 2 ** 30 - 1
/** Bounds the work of one eviction when nearly every entry has been used. */
const MAX_REPRIEVES = 4096

export class Eviction {
  private readonly small = new Queue()
  private readonly main = new Queue()
  readonly sweeper = new Sweeper([this.small, this.main])
  private readonly ghosts = new Ghosts()
  private bytes = 0
  private arrivals = 0
  private smallShare = 0.25

  constructor (readonly maxBytes: number, private readonly maxEntries: number) {}

  use (resident: Resident): void {
    if (resident.uses === MAX_USES) return
    if (resident.arrival === MAIN || ((this.arrivals - resident.arrival) & ARRIVAL_MASK) * 10 >= this.small.length) resident.uses++
  }

  /** Makes room for the resident and queues it. One that replaces an entry of the main queue keeps that standing. */
  admit (resident: Resident, replaced: Resident | undefined): void {
    const proven = replaced === undefined ? this.returns(resident) : replaced.arrival === MAIN
    resident.uses = replaced?.uses ?? 0
    while (this.entries >= this.maxEntries || this.bytes + resident.size > this.maxBytes) this.evict()
    resident.arrival = proven ? MAIN : this.arrivals = (this.arrivals + 1) & ARRIVAL_MASK
    this.queueOf(resident).push(resident)
    this.bytes += resident.size
  }

  /** Adds to a resident's size. Returns `false` if it would not fit, or was itself evicted to make room. */
  grow (resident: Resident, bytes: number): boolean {
    if (resident.size + bytes > this.maxBytes) return false
    while (resident.present && this.bytes + bytes > this.maxBytes) this.evict()
    if (!resident.present) return false
    resident.size += bytes
    resident.store.bytes += bytes
    this.bytes += bytes
    return true
  }

  remove (resident: Resident): void {
    this.queueOf(resident).remove(resident)
    this.bytes -= resident.size
  }

  private get entries (): number {
    return this.small.length + this.main.length
  }

  private queueOf (resident: Resident): Queue {
    return resident.arrival === MAIN ? this.main : this.small
  }

  /** Whether the key was lately evicted from the small queue, and so deserved to stay. */
  private returns (resident: Resident): boolean {
    const ghost = this.ghosts.take(resident)
    if (ghost === undefined) return false
    const { entries } = this
    if (ghost.evictionsSince * 10 < entries) {
      this.smallShare = Math.min(Math.max(this.smallShare + (ghost.fromMain ? -2 : 2) / entries, 0.1), 0.9)
    }
    return !ghost.fromMain && ghost.evictionsSince < entries
  }

  private evict (): void {
    for (let reprieves = 0; ; reprieves++) {
      const fromMain = this.main.length > 0 && this.small.length < this.smallShare * this.entries
      const oldest = (fromMain ? this.main : this.small).oldest as Resident
      if (oldest.uses === 0 || reprieves === MAX_REPRIEVES) {
        this.ghosts.add(oldest, fromMain, this.entries)
        return oldest.store.remove(oldest, 'evicted')
      }
      this.queueOf(oldest).remove(oldest)
      oldest.uses = fromMain ? oldest.uses - 1 : 0
      oldest.arrival = MAIN
      this.main.push(oldest)
    }
  }
}
