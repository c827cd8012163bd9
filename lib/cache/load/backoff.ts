// Spaces out the loads of a failing origin, for the reads that have a stale value to go on with.
//
// Each key has a pause of its own. When several keys fail with no success in between, the origin itself is down, and
// the keys that have not failed yet share one more pause. Otherwise a cache of many keys would still call the origin
// for most reads. A key that has failed stays out of that pause, so a few bad rows cannot keep the good ones stale.
import { now } from '../../util/clock.js'

const FIRST_PAUSE = 250
const LONGEST_PAUSE = 30_000
/** A failure says nothing about the origin this long after its pause has ended. */
const FORGOTTEN_AFTER = 60_000
const CAPACITY = 10_000
/** The number of different keys whose failure in a row counts as an outage. */
const OUTAGE_KEYS = 5

class Pause {
  private length = FIRST_PAUSE
  private until = now() + FIRST_PAUSE

  get holds (): boolean {
    return now() < this.until
  }

  get isRecent (): boolean {
    return now() < this.until + FORGOTTEN_AFTER
  }

  restartLonger (): void {
    this.length = Math.min(2 * this.length, LONGEST_PAUSE)
    this.until = now() + this.length
  }
}

export class Backoff {
  private readonly pauses = new Map<string, Pause>()
  private readonly forgiven = new Set<string>()
  private failedInARow = 0
  private outage: Pause | undefined

  /** Whether the key is not to be loaded yet. */
  holds (id: string): boolean {
    return this.pauseFor(id)?.holds === true
  }

  /** Whether the next load of the key is a new try after a failure. */
  isRetry (id: string): boolean {
    return this.pauseFor(id) !== undefined
  }

  /** In an outage, one key tries for all. */
  started (id: string): void {
    const pause = this.pauseFor(id)
    if (pause === this.outage) pause?.restartLonger()
  }

  /** `forgivable`: one such failure may be chance, and the key is not paused before the second. */
  failed (id: string, forgivable: boolean): void {
    const own = recent(this.pauses.get(id))
    if (own !== undefined) return own.restartLonger()
    if (this.pauses.size + this.forgiven.size >= CAPACITY) this.forgetKeys()
    if (this.forgiven.delete(id)) return this.pause(id)
    if (forgivable) this.forgiven.add(id)
    else this.pause(id)
    if (++this.failedInARow >= OUTAGE_KEYS) this.noteOutage()
  }

  succeeded (id: string): void {
    this.pauses.delete(id)
    this.forgiven.delete(id)
    this.failedInARow = 0
    this.outage = undefined
  }

  private pause (id: string): void {
    this.pauses.set(id, new Pause())
  }

  private noteOutage (): void {
    this.outage = recent(this.outage) ?? new Pause()
    for (const id of this.forgiven) this.pause(id)
    this.forgiven.clear()
  }

  private forgetKeys (): void {
    this.pauses.clear()
    this.forgiven.clear()
  }

  private pauseFor (id: string): Pause | undefined {
    return recent(this.pauses.get(id)) ?? recent(this.outage)
  }
}

function recent (pause: Pause | undefined): Pause | undefined {
  return pause?.isRecent === true ? pause : undefined
}
