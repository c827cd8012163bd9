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
  private timer: NodeJS.Timeout | undefined

  constructor (private readonly timeout: number, private readonly expired: (error: Error) => void) {}

  watch<T> (work: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      if (this.waiting.size === 0) this.timer = this.timer?.ref() ?? setInterval(() => this.advance(), this.timeout / TICKS)
      this.waiting.set(reject, this.tick + TICKS)
      work.then((result) => { this.forget(reject); resolve(result) }, (error: unknown) => { this.forget(reject); reject(error) })
    })
  }

  rejectAll (error: Error): void {
    for (const [reject] of this.waiting.entries()) reject(error)
    this.waiting.clear()
    clearInterval(this.timer)
    this.timer = undefined
  }

  private forget (reject: (error: Error) => void): void {
    if (this.waiting.delete(reject) && this.waiting.size === 0) this.timer?.unref()
  }

  private advance (): void {
    const oldest = this.waiting.oldest()
    if (oldest === undefined) {
      clearInterval(this.timer)
      this.timer = undefined
    } else if (++this.tick >= oldest) {
      const error = new Error(`no answer within ${this.timeout} ms`)
      this.expired(error)
      this.rejectAll(error)
    }
  }
}
