import type { Invalidation } from '../cache/backlog.js'
import type { Outcome } from '../cache/flights.js'

/** `outcome` is unset where the request has cleared the key. */
export interface Note {
  readonly outcome: Outcome | undefined
}

/** What one request has read from one cache. Most read one key, which needs no Map. */
export class Memo {
  /** Rises when the request clears tags or everything. */
  generation = 0
  /** Whether a read has failed. */
  failed = false
  private firstId: string | undefined = undefined
  private first: Note | undefined = undefined
  private rest: Map<string, Note> | undefined = undefined

  /** `since` is the cache's count of invalidations when the request first used it. */
  constructor (readonly since: number) {}

  get (id: string): Note | undefined {
    return id === this.firstId ? this.first : this.rest?.get(id)
  }

  set (id: string, note: Note): void {
    if ((this.firstId ??= id) === id) this.first = note
    else (this.rest ??= new Map()).set(id, note)
  }

  entries (): Array<[string, Note]> {
    return this.firstId === undefined ? [] : [[this.firstId, this.first as Note], ...this.rest ?? []]
  }

  forget (change: Invalidation): void {
    if (change.kind === 'key') return this.set(change.id, { outcome: undefined })
    this.generation++
    for (const [id, { outcome }] of this.entries()) {
      const item = outcome?.item
      if (change.kind === 'all' || item?.value === undefined || item.tags.some((tag) => change.tags.includes(tag))) this.set(id, { outcome: undefined })
    }
  }

  drop (): void {
    this.firstId = this.first = this.rest = undefined
  }
}
