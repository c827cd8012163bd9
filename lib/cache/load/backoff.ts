import { now } from '../../util/clock.js'

const FIRST_PAUSE = 250
const LONGEST_PAUSE = 30_000
const CAPACITY = 10_000

/** Spaces out the background refreshes of keys whose loader keeps failing. */
export class Backoff {
  private readonly pauses = new Map<string, { length: number, until: number }>()

  holds (id: string): boolean {
    return now() < (this.pauses.get(id)?.until ?? -Infinity)
  }

  failed (id: string): void {
    const length = Math.min(2 * (this.pauses.get(id)?.length ?? FIRST_PAUSE / 2), LONGEST_PAUSE)
    if (this.pauses.size >= CAPACITY) this.pauses.clear()
    this.pauses.set(id, { length, until: now() + length })
  }

  succeeded (id: string): void {
    this.pauses.delete(id)
  }
}
