// `maxLoads`: a fixed number of places for one cache's loader calls, and a queue for the rest.
//
// Two things keep the queue from a deadlock.
// - A loader that waits for another load of this cache, by whatever way, lends its place to the loads that it waits
//   for. Only these can borrow, so the origin never sees more than `maxLoads` calls that are getting on.
// - A queued load holds its key's lease, for which a loader on another instance may be waiting while ours wait for
//   theirs. When the queue stands still and every loader waits for a layer, the queued loads give up their leases.
import { after, nextTurn } from '../../util/clock.js'
import { Deferred } from '../../util/deferred.js'
import { fail } from '../../util/errors.js'
import { WorkMap } from '../../util/work-map.js'
import { awaitedBy, Task, waitingFor, watchWaits, type Waiter } from './waits.js'

/** The most keys that wait in one cache's queue. Each may keep an abandoned request of about 12 KB alive. */
const LONGEST_QUEUE = 5000
const STANDSTILL = 250

export interface LimitRules {
  readonly maxLoads: number
  readonly timeout: number
}

interface Ticket {
  readonly task: Task
  readonly maxLoads: number
  readonly turn: Deferred<void>
  readonly timer: NodeJS.Timeout | undefined
}

export class LoadLimit implements Waiter {
  /** The limits that have a queue. */
  private static readonly crowded = new Set<LoadLimit>()
  private static lendingIsDue = false

  private readonly holders = new Set<Task>()
  private readonly queue = new WorkMap<Waiter, Ticket>()
  private queuedKeys = 0
  private admissions = 0
  private standstillTimer: NodeJS.Timeout | undefined

  /** `label` is the cache as messages name it. */
  constructor (private readonly label: string) {}

  /** To be called when a setting states a limit, because loads that began before the first limited one count too. */
  static expect (): void {
    watchWaits(LoadLimit.lendSoon)
  }

  /** Once for all that happens in a turn of the event loop. */
  private static lendSoon (): void {
    if (LoadLimit.lendingIsDue || LoadLimit.crowded.size === 0) return
    LoadLimit.lendingIsDue = true
    nextTurn().then(() => {
      LoadLimit.lendingIsDue = false
      for (const limit of LoadLimit.crowded) limit.lend()
    })
  }

  waitsFor (): Iterable<Waiter> {
    return this.holders
  }

  /** Whether a load that nobody needs would leave a place for a read, or can have the only one while it is idle. */
  canSpareAPlace ({ maxLoads }: LimitRules): boolean {
    return this.holders.size < Math.max(maxLoads - 1, 1)
  }

  /** Gives the task a place. Returns a promise only if it has to wait. */
  enter (task: Task, rules: LimitRules): Promise<void> | undefined {
    if (this.holders.size < rules.maxLoads && this.queue.size === 0) {
      this.holders.add(task)
      return undefined
    }
    // To refuse a nested load would also waste the one that asked for it, and a limit bounds those already.
    if (this.queuedKeys >= LONGEST_QUEUE && !task.isNested) {
      throw this.overloaded(rules, `and the queue of ${LONGEST_QUEUE} keys is full`)
    }
    return this.enqueue(task, rules)
  }

  /** A loader that has timed out still weighs on the origin. But one that never ends must not keep its place. */
  leave (task: Task, { timeout }: LimitRules): void {
    if (task.unfinished === undefined) return this.free(task)
    const timer = after(timeout, () => this.free(task))?.unref()
    task.unfinished.then(() => {
      clearTimeout(timer)
      this.free(task)
    })
  }

  /** Takes the task out of the queue, if it is still there. */
  refuse (task: Task, reason: Error): void {
    const ticket = this.queue.get(task)
    if (ticket === undefined) return
    this.dequeue(ticket)
    ticket.turn.reject(reason)
  }

  private free (task: Task): void {
    this.holders.delete(task)
    this.admitInTurn()
    LoadLimit.lendSoon()
  }

  private enqueue (task: Task, rules: LimitRules): Promise<void> {
    const timer = after(rules.timeout, () => {
      this.refuse(task, this.overloaded(rules, `and no place came free within the timeout of ${rules.timeout} ms`))
    })
    const ticket: Ticket = { task, maxLoads: rules.maxLoads, turn: new Deferred(), timer }
    this.queue.set(task, ticket)
    this.queuedKeys += task.flights.length
    LoadLimit.crowded.add(this)
    LoadLimit.lendSoon()
    this.standstillTimer ??= this.watchForStandstill()
    return ticket.turn.promise
  }

  private admitInTurn (): void {
    for (let next = this.queue.oldest(); next !== undefined; next = this.queue.oldest()) {
      if (this.holders.size >= next.maxLoads) return
      this.admit(next)
    }
  }

  private lend (): void {
    const waitersOf = awaitedBy(this.holders)
    const awaited = [...waitersOf.keys()]
    const borrowers = awaited.flatMap((task) => this.queue.get(task) ?? [])
    if (borrowers.length === 0) return
    const ownLoads = awaited.filter((task) => this.queue.has(task) || this.holders.has(task as Task))
    const lenders = waitingFor(ownLoads, waitersOf)
    let working = [...this.holders].filter((holder) => !lenders.has(holder)).length
    for (const ticket of borrowers) {
      if (working >= ticket.maxLoads) continue
      this.admit(ticket)
      working++
    }
  }

  private watchForStandstill (): NodeJS.Timeout {
    const { admissions } = this
    return setTimeout(() => {
      this.standstillTimer = this.watchForStandstill()
      if (this.admissions !== admissions || ![...this.holders].every(waitsForALayer)) return
      for (const [, { task }] of this.queue.entries()) task.flights.forEach((flight) => flight.releaseLeases())
    }, STANDSTILL).unref()
  }

  private admit (ticket: Ticket): void {
    this.dequeue(ticket)
    this.holders.add(ticket.task)
    this.admissions++
    ticket.turn.resolve()
  }

  private dequeue ({ task, timer }: Ticket): void {
    clearTimeout(timer)
    this.queue.delete(task)
    this.queuedKeys -= task.flights.length
    if (this.queue.size > 0) return
    LoadLimit.crowded.delete(this)
    clearTimeout(this.standstillTimer)
    this.standstillTimer = undefined
  }

  private overloaded ({ maxLoads }: LimitRules, problem: string): Error {
    const error = fail('ASC_ERR_OVERLOADED', `${this.label}: maxLoads (${maxLoads}) loads are running, ${problem}`)
    return Object.assign(error, { statusCode: 503 })
  }
}

function waitsForALayer (holder: Task): boolean {
  return [holder, ...awaitedBy([holder]).keys()].some((waiter) => waiter instanceof Task && waiter.waitsForALayer)
}
