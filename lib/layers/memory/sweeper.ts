// Frees the expired entries that nobody reads, with one timer for the whole layer.
import { NO_ROW } from './page.js'
import type { Rows } from './rows.js'
import { inSlice } from './slice.js'

/** The most entries looked at in one turn. */
const SLICE = 1000
const LONGEST_PAUSE = 1000
/** A large layer pauses for less, so that a round takes no longer than this. */
const ROUND = 30_000

export class Sweeper {
  private timer: NodeJS.Timeout | undefined
  /** The row that was looked at last. */
  private hand = NO_ROW

  constructor (private readonly rows: Rows) {}

  /** Sweeps until the layer is empty. */
  start (pause = LONGEST_PAUSE): void {
    this.timer ??= setTimeout(() => this.sweep(), pause).unref()
  }

  private sweep (): void {
    const { rows } = this
    const before = rows.length
    this.timer = undefined
    let seen = 0
    const due = Math.min(before, SLICE)
    inSlice(due, () => {
      this.hand = rows.after(this.hand)
      rows.owner(this.hand)?.removeIfExpired(this.hand)
      seen++
      return rows.length > 0
    })
    if (rows.length === 0) return

    // Where much has expired, more probably has.
    const muchExpired = before - rows.length > seen / 10
    if (muchExpired && seen < before) return this.start(1)
    const pauseForRound = ROUND * seen / rows.length
    const pauseForSlice = LONGEST_PAUSE * seen / due
    this.start(Math.min(pauseForRound, pauseForSlice))
  }
}
