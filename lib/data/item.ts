import type { Entry, Store, StoredEntry } from './store.js'
import type { Snapshot } from './values.js'

/** An entry inside the process, whose value is a snapshot. */
export interface Item extends StoredEntry, Snapshot {
  /** The last moment at which the entry is known not to have been invalidated, messages aside. */
  readonly asOf: number
  /** What was attached under `owner`. Only an item that memory holds has these two methods. */
  attached? (owner: object): unknown
  /** Keeps `data` for as long as the entry, and counts `size` towards the layer's bound. */
  attach? (owner: object, data: unknown, size: number): void
}

export function toItem (snapshot: Snapshot, entry: Omit<Entry, 'value'>, storedAt: number, asOf: number): Item {
  const { value, size, hasBytes } = snapshot
  const { loadedAt, ttl, fixed, tags } = entry
  return { value, size, hasBytes, loadedAt, ttl, fixed, tags, storedAt, asOf }
}

/** A store in the process's memory. Each of its methods has taken effect by the time it returns. */
export interface LocalStore extends Store {
  peek (id: string, time: number): Item | undefined
  /** The value alone, if `time` is before the entry's `settledUntil`. `undefined` means: ask `peek`. */
  settled (id: string, time: number): unknown
  /** Evicts for a large item over several turns, where `put` would take one long one. `undefined`: no need to wait. */
  makeWay (id: string, item: Item): Promise<void> | undefined
  /** Returns the item as it is held, or `undefined` if it does not fit. */
  put (id: string, item: Item, keep: number, settledUntil: number): Item | undefined
  delete (id: string): void
  clearTags (tags: readonly string[]): void
  clearAll (): void
  readonly entries: number
  readonly bytes: number
}
