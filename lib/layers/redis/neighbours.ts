// The stores in this process that keep their entries in one place, whichever layer opened them. A clear of a source
// reaches its dependents among them before it resolves, and does not wait for its own message.
import type { BulkChange } from '../../data/store.js'
import { uniqueName } from './leases.js'

export interface Neighbour {
  readonly scope: string
  /** Redis has made this change to the store's cache. */
  cleared (change: BulkChange): void
  /** The ledger of `source` has no record of the store's cache. Returns whether it should have had one. */
  notRecordedBy (source: string): boolean
}

const byLocation = new Map<string, Neighbours>()

export class Neighbours {
  /** The sender of the messages that the members have been handed already. */
  readonly name = uniqueName()
  readonly members = new Set<Neighbour>()

  private constructor (private readonly location: string) {}

  static join (location: string, member: Neighbour): Neighbours {
    const neighbours = byLocation.get(location) ?? new Neighbours(location)
    byLocation.set(location, neighbours)
    neighbours.members.add(member)
    return neighbours
  }

  leave (member: Neighbour): void {
    if (this.members.delete(member) && this.members.size === 0) byLocation.delete(this.location)
  }
}
