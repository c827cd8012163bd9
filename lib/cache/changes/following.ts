// One cache's part in following a database: what it follows of each source, from its settings to its close.
import type { ChangeSource } from '../../data/changes.js'
import { intactKey } from '../../data/keys.js'
import type { Feed } from '../../data/store.js'
import { dependingOnAll, dependingOnTag, NO_TAGS } from '../../data/tags.js'
import { now, within } from '../../util/clock.js'
import { ignore } from '../../util/errors.js'
import type { Call } from '../call.js'
import { requireAllClears } from '../settings/requirements.js'
import type { ItemFactory } from '../write/item-factory.js'
import { followerOf, isSetupError, type Follower } from './follower.js'
import { Rules, type Filing } from './rules.js'
import { assertCovered, type Followed } from './settings.js'
import { Subscription, type FollowingParts } from './subscription.js'

/** How long the start waits for a database that does not answer. */
const START_PATIENCE = 8000

interface Parts extends FollowingParts {
  readonly scope: string
  readonly items: ItemFactory
  relyOn (feed: Feed): void
}

export class Following {
  /** What is built from this cache takes these on, beside the tags of the entries that it read. */
  marks = NO_TAGS
  private readonly subscriptions = new Map<ChangeSource, Subscription>()
  private started = false

  constructor (private readonly cache: Parts) {}

  /** Whether it follows any table. */
  get active (): boolean {
    return this.following.length > 0
  }

  get followers (): Follower[] {
    return Array.from(this.subscriptions.keys(), followerOf)
  }

  /** The milliseconds since the last moment up to which all changes are known to have been applied. */
  get lag (): number {
    return now() - Math.min(...this.following.map(({ heardAt }) => heardAt))
  }

  /** Takes one context's settings. Entries pass between contexts, so all of them follow what any context names. */
  add (source: ChangeSource | undefined, follows: readonly Followed[] = [], filing: Filing): void {
    const { lifecycle, stack, items } = this.cache
    if (follows.length > 0) assertCovered(lifecycle.label, follows, source)
    if (follows.length > 0 || this.active) requireAllClears(lifecycle.label, stack.tiers, '"follows"')
    if (source === undefined) return
    const subscription = this.subscriptions.get(source) ?? this.subscribe(source, filing)
    const hasNewRules = subscription.rules.add(follows)
    if (hasNewRules) this.cache.relyOn(subscription)
    if (hasNewRules && !filing.mixed) items.storeTaggers.add(this.tagEntry)
    this.marks = this.following.flatMap(({ rules }) => rules.marks)
    // A route that was compiled at its first request.
    if (hasNewRules && this.started) this.start().catch(ignore)
  }

  /** The tags of an entry that follows tables of its own. `key` is what their functions are given. */
  tagsFor (source: ChangeSource | undefined, follows: readonly Followed[], key: unknown): readonly string[] {
    if (source === undefined) return NO_TAGS
    const subject = { id: '', partition: undefined, key, value: undefined }
    return this.subscriptions.get(source)?.rules.tagsOf(subject, follows) ?? NO_TAGS
  }

  /**
   * Whether changes will find an entry with these tags that was built from this cache. They may not if an instance with
   * other `follows` has built it, as in a rolling deploy.
   */
  reaches (tags: readonly string[]): boolean {
    const { scope } = this.cache
    const isMarked = this.marks.every((mark) => tags.includes(dependingOnTag(scope, mark)))
    return isMarked || tags.includes(dependingOnAll(scope))
  }

  /** Begins to follow. Resolves as `catchUp` does. */
  async start (): Promise<void> {
    this.started = true
    for (const [source, subscription] of this.subscriptions) {
      subscription.prepare()
      followerOf(source).add(subscription)
    }
    await this.catchUp()
  }

  /** Rejects if changes are not being recorded. While the database is merely down, entries are distrusted instead. */
  async catchUp (): Promise<void> {
    const rounds = Promise.all(this.followers.map((follower) => follower.round(true)))
    await within(START_PATIENCE, rounds, ignore).catch((error: unknown) => {
      if (isSetupError(error)) throw error
    })
  }

  async close (): Promise<void> {
    await Promise.all(Array.from(this.subscriptions, ([source, each]) => followerOf(source).remove(each)))
  }

  private get following (): Subscription[] {
    return [...this.subscriptions.values()].filter(({ rules }) => rules.tables.length > 0)
  }

  private subscribe (source: ChangeSource, filing: Filing): Subscription {
    const rules = new Rules(source, filing, (problem) => this.cache.faults.advise(problem))
    const subscription = new Subscription(source, rules, this.cache)
    this.subscriptions.set(source, subscription)
    return subscription
  }

  private readonly tagEntry = (call: Call, value: unknown): readonly string[] => {
    const subject = { id: call.id, partition: call.partition, key: intactKey(call), value }
    return [...this.subscriptions.values()].flatMap(({ rules }) => rules.tagsOf(subject))
  }
}
