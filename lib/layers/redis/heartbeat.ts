// Asks Redis for proof that this instance has heard every invalidation. Some services charge for each command, so a
// heartbeat goes out only as often as something relies on it.
import type { Feed, FeedUser } from '../../data/store.js'
import { now, within } from '../../util/clock.js'
import { Deferred } from '../../util/deferred.js'
import type { Bus } from './bus.js'
import type { Commands } from './commands.js'
import { BEAT, LINGER, random } from './scripts.js'

const HOUR = 3_600_000

export class Heartbeat implements Feed {
  readonly users = new Set<FeedUser>()
  /** The interval while reads rely on the proof. */
  private readonly busy: number
  /** The interval while memory holds entries that nobody reads. It leaves time to notice a dead subscription. */
  private readonly idle: number
  private readonly timer: NodeJS.Timeout
  private sentAt = -Infinity
  private provenAt = -Infinity
  /** Whether `heardAt` has been read since the last heartbeat. */
  private consulted = false
  private nextCatchUp: Promise<boolean> | undefined
  /** Each wants the echo of a heartbeat from that time or later. */
  private readonly catchingUp = new Map<Deferred<boolean>, number>()

  constructor (
    private readonly commands: Commands,
    private readonly bus: Bus,
    private readonly busKey: string,
    readonly maxLag: number,
    private readonly timeout: number
  ) {
    this.busy = Math.min(maxLag / 4, 1000)
    this.idle = Math.max(this.busy, Math.min(maxLag / 12, HOUR))
    this.timer = setInterval(() => { if (this.isDue) this.send() }, this.busy)
  }

  get heardAt (): number {
    this.consulted = true
    return this.provenAt
  }

  /** The calls of one turn of the event loop share a heartbeat. */
  catchUp (): Promise<boolean> {
    this.nextCatchUp ??= new Promise((resolve) => setImmediate(() => {
      this.nextCatchUp = undefined
      resolve(this.sendAndAwaitEcho())
    }))
    return this.nextCatchUp
  }

  send (): void {
    const { commands, bus } = this
    // Memory must not be trusted while Redis may be refusing the other instances' invalidations.
    if (!commands.breaker.takesInvalidations || !bus.subscribed) return this.giveUp()
    this.sentAt = now()
    this.consulted = false
    const keepCountFor = Math.ceil(Math.max(LINGER, 4 * this.idle))
    commands.run(BEAT, [this.busKey], [random(), bus.ownChannel, this.sentAt, keepCountFor])
      .then(() => bus.expectEcho(), () => this.giveUp())
  }

  echoed (sentAt: number): void {
    this.provenAt = Math.min(sentAt, now())
    for (const [echo, askedAt] of this.catchingUp) {
      if (sentAt >= askedAt) echo.resolve(true)
    }
  }

  close (): void {
    clearInterval(this.timer)
    this.giveUp()
  }

  private sendAndAwaitEcho (): Promise<boolean> {
    const echo = new Deferred<boolean>()
    this.catchingUp.set(echo, now())
    this.send()
    return within(this.timeout, echo.promise, () => false).finally(() => this.catchingUp.delete(echo))
  }

  private giveUp (): void {
    for (const echo of this.catchingUp.keys()) echo.resolve(false)
  }

  private get isDue (): boolean {
    const lacksEcho = this.provenAt < this.sentAt || !this.bus.counting
    return this.consulted || lacksEcho || now() - this.sentAt > this.interval - this.busy / 2
  }

  private get interval (): number {
    if (this.users.size === 0) return Infinity
    if (Array.from(this.users).some((user) => user.holdsEntries)) return this.idle
    // If the count expired, the first entries that memory takes would be dropped again.
    return Math.max(this.idle, LINGER / 3)
  }
}
