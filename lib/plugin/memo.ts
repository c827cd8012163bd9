import type { Outcome } from '../cache/read/outcome.js'
import type { Change } from '../data/store.js'

interface Note {
  /** Unset where the request has cleared the key. */
  readonly outcome: Outcome | undefined
  readonly writes: number
}

/** What one request has read from one cache. Most read one key, which needs no Map. */
export class Memo {
  /** Whether a read has failed. */
  failed = false
  private sweeps = 0
  private firstId: string | undefined = undefined
  private first: Note | undefined = undefined
  private rest: Map<string, Note> | undefined = undefined

  /** `since` is the cache's count of invalidations when the request first used it. */
  constructor (readonly since: number) {}

  get (id: string): Outcome | undefined {
    return this.noteOf(id)?.outcome
  }

  /** Rises whenever the request sets or clears the key. A read that saw it rise must not be remembered. */
  version (id: string): number {
    return this.sweeps + (this.noteOf(id)?.writes ?? 0)
  }

  read (id: string, outcome: Outcome | undefined): void {
    this.put(id, { outcome, writes: this.noteOf(id)?.writes ?? 0 })
  }

  wrote (id: string, outcome: Outcome | undefined): void {
    this.put(id, { outcome, writes: (this.noteOf(id)?.writes ?? 0) + 1 })
  }

  forget (change: Change): void {
    if (change.kind === 'key') return this.wrote(change.id, undefined)
    this.sweeps++
    for (const [id, { item }] of this.entries()) {
      if (change.kind === 'all' || item?.value === undefined || item.tags.some((tag) => change.tags.includes(tag))) this.read(id, undefined)
    }
  }

  entries (): Array<[string, Outcome]> {
    const notes: Array<[string, Note]> = this.firstId === undefined ? [] : [[this.firstId, this.first as Note], ...this.rest ?? []]
    return notes.flatMap(([id, { outcome }]) => outcome === undefined ? [] : [[id, outcome]])
  }

  drop (): void {
    this.firstId = this.first = this.rest = undefined
  }

  private noteOf (id: string): Note | undefined {
    return id === this.firstId ? this.first : this.rest?.get(id)
  }

  private put (id: string, note: Note): void {
    if ((this.firstId ??= id) === id) this.first = note
    else (this.rest ??= new Map()).set(id, note)
  }
}
