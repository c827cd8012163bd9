import { WorkMap } from '../../util/work-map.js'

const TICKS = 10

/**
 * Times out what waits for Redis. The timeout is counted in ticks of one timer, and a stall of the event loop costs one
 * tick however long it lasts, so that the answers that arrived meanwhile are read before Redis is blamed.
 */
export class Deadlines {
  /** In the order of their start, each with the tick at which it is late. */
  private readonly waiting = new WorkMap<(error: Error) => void, number>()
  private tick = 0
  /** Nothing is late before this tick. */
  private grace = 0
  private timer: NodeJS.Timeout | undefined

  /** `earned` is asked at each tick for the milliseconds by which to put off the oldest deadline. */
  constructor (
    private readonly timeout: number,
    private readonly expired: (error: Error) => void,
    private readonly earned: () => number = () => 0
  ) {}

  watch<T> (work: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      if (this.waiting.size === 0) this.startTicking()
      this.waiting.set(reject, this.tick + TICKS)
      work.then((result) => {
        this.forget(reject)
        resolve(result)
      }, (error: unknown) => {
        this.forget(reject)
        reject(error)
      })
    })
  }

  /** Gives all that waits a whole timeout from now. */
  extend (): void {
    this.grace = this.tick + TICKS
  }

  rejectAll (error: Error): void {
    for (const [reject] of this.waiting.entries()) reject(error)
    this.waiting.clear()
    this.stopTicking()
  }

  private startTicking (): void {
    this.timer = this.timer?.ref() ?? setInterval(() => this.advance(), this.timeout / TICKS)
  }

  private stopTicking (): void {
    clearInterval(this.timer)
    this.timer = undefined
  }

  private forget (reject: (error: Error) => void): void {
    if (this.waiting.delete(reject) && this.waiting.size === 0) this.timer?.unref()
  }

  private advance (): void {
    const oldest = this.waiting.oldest()
    if (oldest === undefined) return this.stopTicking()
    const earnedTicks = this.earned() * TICKS / this.timeout
    this.tick++
    this.grace = Math.min(Math.max(this.grace, oldest) + earnedTicks, this.tick + TICKS)
    if (this.tick < Math.floor(this.grace)) return
    const error = new Error(`no answer within ${this.timeout} ms`)
    this.expired(error)
    this.rejectAll(error)
  }
}
