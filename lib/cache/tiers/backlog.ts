import { spellingsOf } from '../../data/keys.js'
import type { Ref } from '../../data/store.js'
import { now, within } from '../../util/clock.js'
import type { Faults } from '../observe/faults.js'
import { changeWithSpellings, keyChange, keysOf, type Invalidation } from '../write/invalidation.js'

const CAPACITY = 10_000
const AT_ONCE = 100
const RETRY_INTERVAL = 100
const LONGEST_RETRY_INTERVAL = 5000
const CLOSE_PATIENCE = 500

/** The invalidations that a layer did not take. Past its capacity it stands for clearing everything. */
export class Backlog {
  /** By "k" and a key's id, by "t" and a tag, or under "all". */
  private readonly changes = new Map<string, Invalidation>()
  private replaying: Promise<boolean> | undefined
  private retry: NodeJS.Timeout | undefined
  private closed = false
  private deliveredAt = -Infinity
  /** Whether more than single keys have been queued since it was last empty. */
  private broad = false

  /** `refusesAtOnce`: the layer fails without waiting while it is down, so asking it often costs nothing. */
  constructor (
    private readonly layer: string,
    private readonly faults: Faults,
    private readonly refusesAtOnce: boolean,
    private readonly send: (change: Invalidation) => Promise<unknown>
  ) {}

  get size (): number {
    return this.changes.size
  }

  add (change: Invalidation, error: unknown): void {
    if (this.size === 0) this.broad = false
    this.record(change)
    this.broad ||= change.kind === 'tags' || this.changes.has('all')
    this.faults.report(this.fault, error, this.layer)
    this.retryAfter(RETRY_INTERVAL)
  }

  /** Whether the layer has lacked an invalidation at any moment from `time` on. */
  wasPendingSince (time: number): boolean {
    return this.size > 0 || this.deliveredAt >= time
  }

  /** Whether the layer may still hold an invalidated value for the key. */
  covers (id: string): boolean {
    if (this.size === 0) return false
    return this.broad || [id, ...spellingsOf(id)].some((spelling) => this.changes.has('k' + spelling))
  }

  /** The layer has taken a newer value for the key, which a replay would only destroy. */
  supersede (id: string): void {
    if (this.changes.get('k' + id)?.kind === 'key') this.changes.delete('k' + id)
  }

  /** Resolves to whether everything was delivered. */
  replay (): Promise<boolean> {
    if (this.size === 0) return Promise.resolve(true)
    this.replaying ??= this.drain().finally(() => { this.replaying = undefined })
    return this.replaying
  }

  /** Tries for a short while to deliver what is left. */
  async close (): Promise<void> {
    this.closed = true
    clearTimeout(this.retry)
    const deadline = now() + CLOSE_PATIENCE
    while (this.size > 0 && now() < deadline) {
      const delivered = await within(deadline - now(), this.replay(), () => false)
      if (!delivered) await new Promise((resolve) => setTimeout(resolve, RETRY_INTERVAL))
    }
    if (this.size === 0) return
    this.faults.report(`closed with invalidations that never reached layer "${this.layer}"`, undefined, this.layer)
  }

  private get fault (): string {
    return `an invalidation did not reach layer "${this.layer}" and is queued for it`
  }

  private record (change: Invalidation): void {
    if (change.kind === 'all' || this.changes.has('all')) return this.recordAll()
    if (change.kind === 'tags') {
      if (this.size + change.tags.length > CAPACITY) return this.recordAll()
      for (const tag of change.tags) this.changes.set('t' + tag, { kind: 'tags', tags: [tag] })
      return
    }
    const { named, spellings } = keysOf(change)
    if (this.size + named.length > CAPACITY) return this.recordAll()
    for (const ref of named) this.recordKey(ref, spellings.length > 0)
    // A `set` clears the other spellings of its key by themselves.
    if (named.length === 0) spellings.forEach((ref) => this.recordKey(ref, false))
  }

  /** A key and its spellings count as one. */
  private recordKey (ref: Ref, withSpellings: boolean): void {
    const hadSpellings = this.changes.get('k' + ref.id)?.kind === 'keys'
    this.changes.set('k' + ref.id, withSpellings || hadSpellings ? changeWithSpellings([ref]) : keyChange(ref))
  }

  private recordAll (): void {
    this.changes.clear()
    this.changes.set('all', { kind: 'all' })
  }

  private retryAfter (delay: number): void {
    if (this.closed) return
    this.retry ??= setTimeout(async () => {
      await this.replay()
      this.retry = undefined
      if (this.size > 0) this.retryAfter(this.refusesAtOnce ? delay : Math.min(2 * delay, LONGEST_RETRY_INTERVAL))
    }, delay).unref()
  }

  private async drain (): Promise<boolean> {
    // One change goes first and alone, so that a layer that is still down costs one call.
    for (let width = 1; this.size > 0; width = AT_ONCE) {
      const sent: Array<Promise<void>> = []
      for (const [name, change] of this.changes) {
        if (sent.push(this.deliver(name, change)) === width) break
      }
      const results = await Promise.allSettled(sent)
      if (results.some(({ status }) => status === 'rejected')) return false
    }
    this.faults.resolve(this.fault, `the queued invalidations have reached layer "${this.layer}"`)
    return true
  }

  private async deliver (name: string, change: Invalidation): Promise<void> {
    await this.send(change)
    this.deliveredAt = now()
    // A change that was added again meanwhile is a new object, and stays.
    if (this.changes.get(name) === change) this.changes.delete(name)
  }
}
