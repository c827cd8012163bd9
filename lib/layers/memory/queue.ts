import type { Resident } from './resident.js'

/** A circular list, in the order of pushing. */
export class Queue {
  oldest: Resident | undefined = undefined
  length = 0
  private hand: Resident | undefined = undefined

  push (resident: Resident): void {
    const oldest = this.oldest ??= resident
    const newest = this.length++ === 0 ? resident : oldest.older as Resident
    resident.older = newest
    resident.newer = oldest
    newest.newer = oldest.older = resident
  }

  remove (resident: Resident): void {
    const older = resident.older as Resident
    const newer = resident.newer as Resident
    older.newer = newer
    newer.older = older
    resident.older = resident.newer = undefined
    const next = --this.length === 0 ? undefined : newer
    if (this.oldest === resident) this.oldest = next
    if (this.hand === resident) this.hand = next
  }

  /** Goes round the queue, one resident a call, however it changes in between. */
  visit (): Resident | undefined {
    const resident = this.hand ?? this.oldest
    this.hand = resident?.newer
    return resident
  }
}
