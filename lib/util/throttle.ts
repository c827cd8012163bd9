/** Lets a fixed number of callers in at a time, and the rest in the order of their arrival. */
export class Throttle {
  private arriving: Array<() => void> = []
  /** The next to enter is last. */
  private due: Array<() => void> = []

  constructor (private free: number) {}

  /** Returns a promise only if the caller has to wait. */
  enter (): Promise<void> | undefined {
    if (this.free === 0) return new Promise((resolve) => this.arriving.push(resolve))
    this.free--
    return undefined
  }

  leave (): void {
    if (this.due.length === 0 && this.arriving.length > 0) [this.due, this.arriving] = [this.arriving.reverse(), []]
    const next = this.due.pop()
    if (next === undefined) this.free++
    else next()
  }
}
