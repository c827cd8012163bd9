// One cache's use of one source of changes: it applies each batch, and vouches for the cache's entries.
import type { ChangeBatch, ChangeSource, Cursor } from '../../data/changes.js'
import { DEFAULT_MAX_LAG, type BulkChange, type Feed } from '../../data/store.js'
import { now } from '../../util/clock.js'
import type { Dependents } from '../dependencies/dependents.js'
import type { Lifecycle } from '../lifecycle.js'
import type { Faults } from '../observe/faults.js'
import type { Stack } from '../tiers/stack.js'
import type { Rules } from './rules.js'
import { Turns, type Layers } from './turns.js'

const LONGEST_CHECK_INTERVAL = 10_000

/** What following needs of a cache. */
export interface FollowingParts {
  readonly lifecycle: Lifecycle
  readonly stack: Stack
  readonly faults: Faults
  readonly dependents: Pick<Dependents, 'remotes'>
  readonly invalidator: {
    /** Clears all layers, and what was built from the entries. */
    applyOutsideChange (change: BulkChange): Promise<void>
    /** Does the same in this process's memory alone. */
    forget (change: BulkChange): void
  }
}

export class Subscription implements Feed, Layers {
  heardAt = -Infinity
  /** How long the cache's layers let an instance trail. */
  patience = DEFAULT_MAX_LAG
  private allowedLag = DEFAULT_MAX_LAG
  /** A change may have been committed up to this time that a read must not miss. */
  private doubtedAt = -Infinity
  /** How far memory has been cleared. */
  private cursor: Cursor | undefined
  private turns: Turns | undefined
  private layersUp: PromiseLike<unknown> | undefined

  constructor (readonly source: ChangeSource, readonly rules: Rules, readonly cache: FollowingParts) {}

  /** It shrinks so that nothing from before a doubt is trusted until a later batch has been applied. */
  get maxLag (): number {
    return this.doubtedAt <= this.heardAt ? this.allowedLag : Math.min(this.allowedLag, now() - this.doubtedAt)
  }

  get hasQueue (): boolean {
    return this.cache.stack.remotes.some(({ backlog }) => backlog.size > 0)
  }

  get closed (): boolean {
    return this.cache.lifecycle.closed
  }

  /** Takes the cache's layers and rules as they are now. */
  prepare (): void {
    this.layersUp = this.cache.lifecycle.starting
    const written = [...new Set(this.cache.stack.remotes)].filter(({ store }) => store.set !== undefined)
    const lags = written.flatMap(({ store }) => store.feed?.maxLag ?? [])
    this.patience = lags.length === 0 ? DEFAULT_MAX_LAG : Math.min(...lags)
    this.allowedLag = Math.max(this.patience, 2 * this.source.interval)
    // The highest layer is shared by the fewest instances, and each of them clears all that lie below it.
    const name = [this.rules.name, ...written.map((tier) => tier.name)].join('.')
    const allAreShared = this.rules.tables.length > 0 && written.every(({ store }) => store.cursor !== undefined)
    const shared = allAreShared ? written.at(-1)?.store.cursor?.(name) : undefined
    this.turns = shared && new Turns(shared, this.source, this.rules, this)
  }

  doubt (): void {
    this.doubtedAt = now()
  }

  /** `readAt` is when the read of the batch began. */
  async apply (batch: ChangeBatch, readAt: number): Promise<void> {
    const { turns } = this
    await this.layersUp
    if (this.cursor === undefined) this.rules.adviseOfColumns()
    const changes = this.rules.invalidations(batch, this.cursor)
    if (turns === undefined) await this.clear(changes)
    else await this.applyInTurn(turns, batch, changes)
    this.cursor = batch.cursor
    if (turns?.inStep !== false) this.heardAt = readAt
  }

  async clear (changes: readonly BulkChange[]): Promise<void> {
    await Promise.all(changes.map((change) => this.cache.invalidator.applyOutsideChange(change)))
  }

  /** The cursor's layer cannot vouch for the messages of another. */
  private get hearsOverOneLayer (): boolean {
    const { dependents, stack } = this.cache
    return new Set([...stack.remotes, ...dependents.remotes].map(({ layer }) => layer)).size === 1
  }

  private async applyInTurn (turns: Turns, batch: ChangeBatch, changes: readonly BulkChange[]): Promise<void> {
    const checkIsDue = now() - turns.checkedAt >= Math.min(this.patience / 2, LONGEST_CHECK_INTERVAL)
    if (changes.length === 0 && turns.inStep && !checkIsDue) return turns.passed(batch)
    try {
      await turns.bringUpTo(batch)
      // The messages have cleared memory already. Clearing it again would drop the entries that were loaded since.
      if (turns.heardAll && this.hearsOverOneLayer) return
    } catch {
      // The layer reports its own outage, and is not read again before it has what is queued here.
      if (this.cursor !== undefined) await this.clear(changes)
      turns.passed(batch)
    }
    // Only now, or memory could be filled again from a layer. The message of whoever cleared may still be on its way.
    for (const change of changes) this.cache.invalidator.forget(change)
  }
}
