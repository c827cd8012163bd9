// Applies changes to a cache's shared layers: once for the whole fleet, and with none lost.
//
// Every instance reads the same changes. The shared cursor says how far they have reached the layers. An instance that
// finds it behind takes the turn, clears, and moves it once the layers have confirmed. If it dies at any step, the
// turn lapses and another clears the same again. The turn only saves work: nothing is wrong if two clear at once.
//
// The cursor lies beside the entries. If the store goes back to a snapshot it goes back with them, and if it is lost,
// all that follows the tables is dropped.
import type { ChangeBatch, ChangeSource, Cursor, CursorState, SharedCursor } from '../../data/changes.js'
import type { BulkChange } from '../../data/store.js'
import { now } from '../../util/clock.js'
import { ignore } from '../../util/errors.js'
import type { Rules } from './rules.js'

const FIRST_PAUSE = 3
const LONGEST_PAUSE = 20
/** Without changes the cursor still moves this often, or the source would prune its log past it. */
const MOVE_INTERVAL = 10_000

/** The cache's layers. */
export interface Layers {
  /** What a layer does not take is queued for it. */
  clear (changes: readonly BulkChange[]): Promise<void>
  readonly hasQueue: boolean
  readonly closed: boolean
}

export class Turns {
  /** Whether the layers are known to have all changes up to the last batch, or to have them queued. */
  inStep = false
  checkedAt = -Infinity
  /** Whether memory had heard of all the others' clears when the shared cursor was last seen. */
  heardAll = false
  private movedAt = -Infinity
  /** The shared cursor as it was last seen. */
  private stored: Cursor | undefined
  /** How far this instance knows the layers to be. It runs ahead of the shared cursor while nothing changes. */
  private applied: Cursor | undefined

  constructor (
    private readonly shared: SharedCursor,
    private readonly source: ChangeSource,
    private readonly rules: Rules,
    private readonly layers: Layers
  ) {}

  /** Resolves once the layers have the batch's changes. Rejects if the shared cursor cannot be reached. */
  async bringUpTo (latest: ChangeBatch): Promise<void> {
    const startedAt = now()
    // Asking for the turn tells the cursor too.
    const needsTurn = this.inStep && this.rules.areTouched(latest, this.applied)
    if (!needsTurn) this.notice(await this.shared.read())
    let batch = await this.covering(latest)
    let cleared = false
    for (let pause = FIRST_PAUSE; !cleared && this.rules.areTouched(batch, this.applied);) {
      const state = await this.shared.takeTurn(this.stored)
      if (state.granted) {
        this.heardAll = state.heardAll
        await this.clearInTurn(batch)
        cleared = true
      } else if (state.cursor === this.stored) {
        await new Promise((resolve) => setTimeout(resolve, pause))
        pause = Math.min(2 * pause, LONGEST_PAUSE)
      } else {
        this.notice(state)
        batch = await this.covering(batch)
      }
      if (this.layers.closed) return
    }
    this.inStep = true
    this.checkedAt = startedAt
    this.passed(batch)
    if (cleared || now() - this.movedAt > MOVE_INTERVAL) await this.move().catch(ignore)
  }

  /** The batch has nothing for the layers, or this instance has cleared them by itself. */
  passed ({ cursor }: ChangeBatch): void {
    const isAhead = this.applied !== undefined && this.source.precedes(cursor, this.applied)
    if (this.inStep && !isAhead) this.applied = cursor
  }

  private notice ({ cursor, heardAll }: CursorState): void {
    this.heardAll = heardAll
    if (cursor === this.stored && cursor !== undefined) return
    const movedOn = this.precedes(this.stored, cursor)
    if (!movedOn) this.inStep = false
    if (!this.inStep || this.precedes(this.applied, cursor)) this.applied = cursor
    this.stored = cursor
  }

  private precedes (one: Cursor | undefined, other: Cursor | undefined): boolean {
    return one !== undefined && other !== undefined && this.source.precedes(one, other)
  }

  /** Reads again if the layers are further behind than the batch goes back. */
  private async covering (batch: ChangeBatch): Promise<ChangeBatch> {
    const { applied } = this
    if (applied === undefined || this.rules.tables.every((table) => batch.covers(table, applied))) return batch
    return await this.source.read(applied, true)
  }

  private async clearInTurn (batch: ChangeBatch): Promise<void> {
    const renew = (): void => { this.shared.takeTurn(this.stored).catch(ignore) }
    const renewals = setInterval(renew, this.shared.turnLength / 4)
    try {
      await this.layers.clear(this.rules.invalidations(batch, this.applied))
      this.applied = batch.cursor
    } finally {
      clearInterval(renewals)
    }
  }

  private async move (): Promise<void> {
    const { applied, stored } = this
    if (applied === undefined || this.layers.hasQueue) return
    this.movedAt = now()
    if ((await this.shared.move(stored, applied)).granted) this.stored = applied
  }
}
