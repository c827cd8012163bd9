import type { Outcome } from '../cache/read/outcome.js'
import { idsOf } from '../cache/write/invalidation.js'
import type { RecentChanges } from '../cache/write/recent-changes.js'
import type { BulkChange } from '../data/store.js'

interface Note {
  /** Unset where the key has been cleared. */
  readonly outcome: Outcome | undefined
  readonly writes: number
}

/** What one request has read from one cache. Most read one key, which needs no Map. */
export class Memo {
  /** Whether a read has failed. */
  failed = false
  /** The count of the cache's invalidations when the request first used it. */
  private readonly since: number
  /** The count up to which they have been applied here. */
  private seen: number
  private ownMark: symbol | undefined = undefined
  private sweeps = 0
  private firstId: string | undefined = undefined
  private first: Note | undefined = undefined
  private rest: Map<string, Note> | undefined = undefined

  constructor (private readonly recent: RecentChanges) {
    this.since = recent.count
    this.seen = recent.count
  }

  /** Whether the cache has had no invalidation since the request first used it. */
  get undisturbed (): boolean {
    return this.recent.count === this.since
  }

  /** Tells the request's own writes among the cache's changes. */
  get mark (): symbol {
    return (this.ownMark ??= Symbol('memo'))
  }

  get (id: string): Outcome | undefined {
    return this.noteOf(id)?.outcome
  }

  /** Rises whenever the key is set or cleared. A read that saw it rise must not be remembered. */
  version (id: string): number {
    return this.sweeps + (this.noteOf(id)?.writes ?? 0)
  }

  read (id: string, outcome: Outcome | undefined): void {
    this.put(id, { outcome, writes: this.noteOf(id)?.writes ?? 0 })
  }

  wrote (id: string, outcome: Outcome | undefined): void {
    this.put(id, { outcome, writes: (this.noteOf(id)?.writes ?? 0) + 1 })
  }

  /** Forgets what anybody in the process has invalidated since the last call. */
  catchUp (): void {
    if (this.seen === this.recent.count) return
    for (const { change, mark } of this.recent.since(this.seen)) {
      if (mark === undefined || mark !== this.ownMark) this.forget(change)
    }
    this.seen = this.recent.count
  }

  forget (change: BulkChange): void {
    if (change.kind === 'key' || change.kind === 'keys') {
      for (const id of idsOf(change)) this.wrote(id, undefined)
      return
    }
    this.sweeps++
    for (const [id, { item }] of this.entries()) {
      // Nobody knows which tags a missing row would have had.
      const isCovered = change.kind === 'all' || item?.value === undefined ||
        item.tags.some((tag) => change.tags.includes(tag))
      if (isCovered) this.read(id, undefined)
    }
  }

  entries (): Array<[string, Outcome]> {
    if (this.firstId === undefined) return []
    const notes: Array<[string, Note]> = [[this.firstId, this.first as Note], ...this.rest ?? []]
    return notes.flatMap(([id, { outcome }]) => outcome === undefined ? [] : [[id, outcome]])
  }

  drop (): void {
    this.firstId = undefined
    this.first = undefined
    this.rest = undefined
  }

  private noteOf (id: string): Note | undefined {
    return id === this.firstId ? this.first : this.rest?.get(id)
  }

  private put (id: string, note: Note): void {
    this.firstId ??= id
    if (this.firstId === id) this.first = note
    else (this.rest ??= new Map()).set(id, note)
  }
}
