// Tells the log of each outage once. A Redis that fails again right after each probe is one outage, not ten a second,
// so an outage is over only when a whole review period has passed without a fault.
const REVIEW = 1000

export interface Condition {
  sick (): boolean
  /** Why the subscription is down, while it is. */
  deafness (): string | undefined
}

export class Outages {
  private told: 'sick' | 'deaf' | undefined
  // What has happened since the last review.
  private sickened = false
  private deafened: string | undefined
  private timer: NodeJS.Timeout | undefined

  constructor (
    private readonly condition: Condition,
    private readonly log: (level: 'info' | 'warn', message: string) => void
  ) {}

  sick (reason: string): void {
    if (this.told !== 'sick') this.log('warn', `Redis is passed over until it recovers: ${reason}`)
    this.told = 'sick'
    this.sickened = true
    this.watch()
  }

  /** Logged at the next review, unless all of Redis turns out to be gone: the line about that says enough. */
  deaf (reason: string): void {
    if (this.told !== 'sick') this.deafened ??= reason
    this.watch()
  }

  close (): void {
    clearInterval(this.timer)
    this.timer = undefined
  }

  private watch (): void {
    this.timer ??= setInterval(() => this.review(), REVIEW).unref()
  }

  private review (): void {
    const { sickened, told } = this
    const deafness = this.deafened ?? this.condition.deafness()
    this.sickened = this.condition.sick()
    this.deafened = undefined
    if (sickened) return
    if (deafness === undefined) {
      this.log('info', told === 'sick' ? 'Redis has recovered' : 'invalidations from other instances are heard again')
      this.told = undefined
      this.close()
    } else if (told !== 'deaf') {
      const effect = 'so memory serves nothing older than maxLag'
      this.log('warn', `invalidations from other instances are not heard, ${effect}: ${deafness}`)
      this.told = 'deaf'
    }
  }
}
