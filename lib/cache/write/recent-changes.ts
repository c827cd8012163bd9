import type { BulkChange } from '../../data/store.js'

const CAPACITY = 256
/** A larger change is not worth its memory here, and counts as one of everything. */
const LARGEST = 100
const EVERYTHING: RecentChange = { change: { kind: 'all' }, mark: undefined }

export interface RecentChange {
  readonly change: BulkChange
  /** For a `set`, what its caller knows it by. */
  readonly mark: symbol | undefined
}

/** The last invalidations of one cache, for those who hold its values outside the layers and check now and then. */
export class RecentChanges {
  /** Rises with every invalidation that this process makes or hears of. */
  count = 0
  private readonly ring: RecentChange[] = []

  add (change: BulkChange, mark?: symbol): void {
    this.ring[this.count++ % CAPACITY] = sizeOf(change) > LARGEST ? EVERYTHING : { change, mark }
  }

  /** Those that were made after `count` had this value. */
  since (count: number): RecentChange[] {
    const length = this.count - count
    if (length > CAPACITY) return [EVERYTHING]
    return Array.from({ length }, (_, index) => this.ring[(count + index) % CAPACITY] as RecentChange)
  }
}

function sizeOf (change: BulkChange): number {
  if (change.kind === 'keys') return change.ids.length
  return change.kind === 'tags' ? change.tags.length : 1
}
