// Reads one source of changes for all the caches in the process that use it, a round at a time.
import { AsyncResource } from 'node:async_hooks'
import type { ChangeSource, Cursor } from '../../data/changes.js'
import { now, within } from '../../util/clock.js'
import { errorCodes, ignore } from '../../util/errors.js'
import type { Faults } from '../observe/faults.js'
import { afterTransactions } from '../transaction.js'
import type { Subscription } from './subscription.js'

const RETRY_INTERVAL = 250
const PRUNE_INTERVAL = 60_000
const CLOSE_PATIENCE = 500
const UNREADABLE = 'database changes cannot be read, so entries that follow tables are kept for maxLag at most'
const UNRECORDED = 'database changes are not being recorded (ASC_ERR_CHANGES_SETUP)'

/** That of the import. A round must not run in the context of a request, where a client may see its transaction. */
const neutralContext = new AsyncResource('fastify-asc.changes')
const followers = new WeakMap<ChangeSource, Follower>()

export function followerOf (source: ChangeSource): Follower {
  const follower = followers.get(source) ?? new Follower(source)
  followers.set(source, follower)
  return follower
}

export function isSetupError (error: unknown): boolean {
  return error instanceof errorCodes.ASC_ERR_CHANGES_SETUP
}

export class Follower {
  private readonly subscriptions = new Set<Subscription>()
  private cursor: Cursor | undefined
  /** Settles when the latest round has ended. */
  private latest: Promise<void> = Promise.resolve()
  /** The round that has yet to begin. Only that one is sure to see what was committed just now. */
  private next: Promise<void> | undefined
  private nextIsThorough = false
  private timer: NodeJS.Timeout | undefined
  private prunedAt = -Infinity
  private pruning: Promise<void> | undefined
  private failing = false

  constructor (private readonly source: ChangeSource) {
    source.attach(() => this.round(true))
  }

  add (subscription: Subscription): void {
    this.subscriptions.add(subscription)
    afterTransactions.add(this.afterWrite)
  }

  async remove (subscription: Subscription): Promise<void> {
    if (!this.subscriptions.delete(subscription) || this.subscriptions.size > 0) return
    afterTransactions.delete(this.afterWrite)
    clearTimeout(this.timer)
    await within(CLOSE_PATIENCE, Promise.all([this.latest, this.pruning]), ignore)
  }

  /** Resolves once all that was committed before the call has been applied. */
  round (thorough: boolean): Promise<void> {
    this.nextIsThorough ||= thorough
    if (this.next === undefined) {
      this.next = this.latest.then(() => neutralContext.runInAsyncScope(() => this.runRound()))
      this.latest = this.next.catch(ignore)
    }
    return this.next
  }

  /** Makes sure that no later read in this process misses what has been committed. It never rejects. */
  readonly afterWrite = async (): Promise<void> => {
    const following = [...this.subscriptions].filter(({ rules }) => rules.tables.length > 0)
    if (following.length === 0) return
    const patience = Math.max(...following.map((subscription) => subscription.patience))
    const applied = this.round(false).then(() => true, () => false)
    if (!await within(patience, applied, () => false)) following.forEach((subscription) => subscription.doubt())
  }

  private async runRound (): Promise<void> {
    const thorough = this.nextIsThorough
    const startedAt = now()
    let interval = this.source.interval
    this.next = undefined
    this.nextIsThorough = false
    clearTimeout(this.timer)
    try {
      await this.readAndApply(thorough, startedAt)
      this.reportRecovery()
      this.pruneIfDue()
    } catch (error) {
      interval = Math.max(interval, RETRY_INTERVAL)
      this.reportFailure(error)
      throw error
    } finally {
      const delay = Math.max(startedAt + interval - now(), 1)
      if (this.subscriptions.size > 0) this.timer = setTimeout(() => this.round(false), delay).unref()
    }
  }

  private async readAndApply (thorough: boolean, startedAt: number): Promise<void> {
    const batch = await this.source.read(this.cursor, thorough)
    this.cursor = batch.cursor
    const results = await Promise.allSettled(Array.from(this.subscriptions, (each) => each.apply(batch, startedAt)))
    for (const result of results) {
      if (result.status === 'rejected' && !(result.reason instanceof errorCodes.ASC_ERR_CLOSED)) throw result.reason
    }
  }

  private pruneIfDue (): void {
    if (now() - this.prunedAt < PRUNE_INTERVAL || this.subscriptions.size === 0) return
    this.prunedAt = now()
    this.pruning = this.source.prune().catch((error: unknown) => {
      for (const faults of this.reporters) faults.report('the log of database changes could not be pruned', error)
    })
  }

  private reportFailure (error: unknown): void {
    // The source looks at its triggers only now and then, so the last rounds may have missed changes already.
    if (isSetupError(error)) this.subscriptions.forEach((subscription) => subscription.doubt())
    this.failing = true
    for (const faults of this.reporters) faults.report(isSetupError(error) ? UNRECORDED : UNREADABLE, error)
  }

  private reportRecovery (): void {
    if (!this.failing) return
    this.failing = false
    for (const faults of this.reporters) {
      for (const fault of [UNREADABLE, UNRECORDED]) faults.resolve(fault, 'database changes are followed again')
    }
  }

  /** One cache for each logger, and one that follows something if there is any. */
  private get reporters (): Faults[] {
    const byLogger = new Map<object, Faults>()
    for (const { cache: { faults }, rules } of this.subscriptions) {
      if (!byLogger.has(faults.logger) || rules.tables.length > 0) byLogger.set(faults.logger, faults)
    }
    return [...byLogger.values()]
  }
}
