// Frees the expired entries that nobody reads, with one timer for the whole layer.
//
// It goes round the eviction queues. A waiting iterator over a Map would keep alive every table that the Map has outgrown
// or rebuilt meanwhile, with the evicted entries in them.
import type { Queue } from './queue.js'

/** Entries looked at in one turn, in each queue. */
const SLICE = 1000
const LONGEST_PAUSE = 1000
/** A large layer pauses for less, so that a round takes no longer than this. */
const ROUND = 30_000

export class Sweeper {
  private timer: NodeJS.Timeout | undefined

  constructor (private readonly queues: readonly Queue[]) {}

  /** Sweeps until the layer is empty. */
  start (pause = LONGEST_PAUSE): void {
    this.timer ??= setTimeout(() => this.sweep(), pause).unref()
  }

  private sweep (): void {
    this.timer = undefined
    let expired = 0
    for (const queue of this.queues) {
      for (let left = Math.min(queue.length, SLICE); left > 0; left--) {
        const resident = queue.visit()
        if (resident?.store.expire(resident) === true) expired++
      }
    }
    const longest = Math.max(...this.queues.map(({ length }) => length))
    // Where much has expired, more probably has.
    if (longest > 0) this.start(expired > SLICE / 10 ? 1 : Math.min(ROUND * SLICE / longest, LONGEST_PAUSE))
  }
}
