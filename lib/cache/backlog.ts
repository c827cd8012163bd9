import type { Change, Ref } from './store.js'

/** A change on its way to a store. That of a key has the key at hand, unless it came from another instance. */
export type Invalidation = Change & { readonly ref?: Ref }

const CAPACITY = 10_000
const AT_ONCE = 100

/** The invalidations that a layer did not take. Past its capacity it stands for clearing everything. */
export class Backlog {
  private readonly changes = new Map<string, Invalidation>()
  private replaying: Promise<boolean> | undefined

  constructor (private readonly send: (change: Invalidation) => Promise<unknown>) {}

  get size (): number {
    return this.changes.size
  }

  add (change: Invalidation): void {
    if (change.kind === 'all' || this.changes.has('all') || this.changes.size >= CAPACITY) {
      this.changes.clear()
      this.changes.set('all', { kind: 'all' })
    } else if (change.kind === 'key') {
      this.changes.set('k' + change.id, { ...change })
    } else if (change.tags.length + this.changes.size > CAPACITY) {
      this.add({ kind: 'all' })
    } else {
      for (const tag of change.tags) this.changes.set('t' + tag, { kind: 'tags', tags: [tag] })
    }
  }

  /** The layer has taken a newer value for the key, which a replay would only destroy. */
  supersede (id: string): void {
    this.changes.delete('k' + id)
  }

  /** Resolves to whether everything was delivered. */
  replay (): Promise<boolean> {
    this.replaying ??= this.drain().finally(() => { this.replaying = undefined })
    return this.replaying
  }

  private async drain (): Promise<boolean> {
    // One change goes first and alone, so that a layer that is still down costs one call.
    for (let width = 1; this.changes.size > 0; width = AT_ONCE) {
      const sent: Array<Promise<void>> = []
      for (const [name, change] of this.changes) {
        // A change that was added again meanwhile is a new object, and stays.
        sent.push(this.send(change).then(() => { if (this.changes.get(name) === change) this.changes.delete(name) }))
        if (sent.length === width) break
      }
      if ((await Promise.allSettled(sent)).some(({ status }) => status === 'rejected')) return false
    }
    return true
  }
}
