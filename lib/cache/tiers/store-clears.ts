// Turns an invalidation into the calls that one store has for it.
import type { Ref, Store, StoreLayer } from '../../data/store.js'
import { keysOf, refOf, type Invalidation } from '../write/invalidation.js'
import type { StoreCalls } from './store-calls.js'

/** For a store that clears one key a call. */
const KEYS_AT_ONCE = 100

export const CLEARING_METHODS = { key: 'clear', keys: 'clear', tags: 'clearTags', all: 'clearAll' } as const

export class StoreClears {
  /** `failedLate` hears of a clear that failed after its caller had stopped waiting for its turn. */
  constructor (
    private readonly layer: StoreLayer,
    private readonly store: Store,
    private readonly calls: StoreCalls,
    private readonly failedLate: (ref: Ref, error: unknown) => void
  ) {}

  /** Rejects if the store fails or does not answer in time. */
  async send (change: Invalidation, quiet: boolean): Promise<void> {
    const { store, calls } = this
    if (change.kind === 'key') return await this.clearKey(change.refs?.[0] ?? refOf(change.id), quiet)
    if (change.kind === 'keys') return await this.clearKeys(change, quiet)
    // A write that is under way would land after this change, so its key is cleared behind it.
    for (const ref of calls.queue.busyKeys()) {
      this.clearKey(ref, quiet).catch((error: unknown) => this.failedLate(ref, error))
    }
    await calls.bounded(change.kind === 'tags' ? store.clearTags?.(change.tags, quiet) : store.clearAll?.(quiet))
  }

  private async clearKeys (change: Invalidation & { kind: 'keys' }, quiet: boolean): Promise<void> {
    if (this.store.clearMany !== undefined) {
      await this.calls.bounded(this.store.clearMany(change.ids.map(refOf), quiet))
      return
    }
    const { named, spellings } = keysOf(change)
    await inGroups(named, (ref) => this.clearKey(ref, quiet))
    // A plain layer gets the keys themselves, and may throw on a kind of key that its app never uses.
    await inGroups(spellings, (ref) => this.clearKey(ref, quiet, this.layer.bare === true))
  }

  private async clearKey (ref: Ref, quiet: boolean, mayFail = false): Promise<void> {
    let waiting = true
    const operation = async (): Promise<void> => {
      try {
        await this.store.clear?.(this.calls.intact(ref), quiet)
      } catch (error) {
        if (mayFail) return
        if (waiting) throw error
        this.failedLate(ref, error)
      }
    }
    try {
      await this.calls.inTurn(ref, operation)
    } finally {
      waiting = false
    }
  }
}

async function inGroups (refs: readonly Ref[], clear: (ref: Ref) => Promise<void>): Promise<void> {
  for (let from = 0; from < refs.length; from += KEYS_AT_ONCE) {
    await Promise.all(refs.slice(from, from + KEYS_AT_ONCE).map(clear))
  }
}
