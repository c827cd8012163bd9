// A cursor is a snapshot: the set of transactions that had ended at one moment. The largest id read would not do,
// because transactions do not commit in the order of their ids.
import type { Cursor } from '../data/changes.js'

export interface Position {
  /** Snapshots of different epochs cannot be compared. */
  readonly epoch: string
  /** The first transaction id from which on none had ended. */
  readonly next: number
  /** The transactions before it that were still open, in rising order. */
  readonly open: readonly number[]
  /** The tables' stamps in the catalog, by what stands for them in the log. */
  readonly stamps: Readonly<Record<string, string>>
}

export function cursorOf ({ epoch, next, open, stamps }: Position): Cursor {
  return JSON.stringify([epoch, next, open, stamps])
}

/** `undefined` for text that is no cursor: it may come from a store that others write to. */
export function positionOf (cursor: Cursor | undefined): Position | undefined {
  try {
    const [epoch, next, open, stamps] = JSON.parse(cursor as string)
    const valid = typeof epoch === 'string' && [next, ...open].every((id) => Number.isSafeInteger(id) && id > 0)
    return valid ? { epoch, next, open: [...open], stamps: { ...stamps } } : undefined
  } catch {
    return undefined
  }
}

export function hasEnded (transaction: number, { next, open }: Position): boolean {
  return transaction < next && !open.includes(transaction)
}

export function precedes (one: Position, other: Position): boolean {
  if (one.epoch !== other.epoch) return false
  return one.next === other.next ? one.open.length > other.open.length : one.next < other.next
}
