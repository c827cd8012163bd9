// The interface between the engine and a source of database changes. The engine knows tables, columns and their values
// as text, and nothing of SQL.

/** A point in a source's history, as text that any instance may be given. Only the source can read it. */
export type Cursor = string

/** What happened to one table. */
export interface TableChange {
  /** Any row may have changed. */
  readonly all: boolean
  /** For each column, the values that it had in the changed rows, before and after, in their standard spelling. */
  readonly values: ReadonlyMap<string, ReadonlySet<string>>
}

/** The changes that one read found. */
export interface ChangeBatch {
  /** Where the read ended. Whatever was committed before the read began lies before it. */
  readonly cursor: Cursor
  /** What happened to the table after `since`, or `undefined` if nothing did. What the read cannot tell is `all`. */
  changeTo (table: string, since: Cursor | undefined): TableChange | undefined
  /** `false` if a thorough read from `since` might tell more. */
  covers (table: string, since: Cursor): boolean
}

/** Gives one spelling for all the texts that a column takes for the same value, or `undefined` if it is not sure. */
export type Spelling = (text: string) => string | undefined

/** A source of database changes, for the option `changes`. `postgresChanges` makes one. */
export interface ChangeSource {
  /** Resolves once every change that was committed before the call has reached the caches of this process. */
  caughtUp (): Promise<void>
  /** @internal The columns that may be followed, by table. */
  readonly tables: ReadonlyMap<string, readonly string[]>
  /** @internal Milliseconds between reads. */
  readonly interval: number
  /**
   * @internal Rejects with `ASC_ERR_CHANGES_SETUP` if changes are not being recorded. The source looks into that now
   * and then, and at once if `thorough`.
   */
  read (since: Cursor | undefined, thorough: boolean): Promise<ChangeBatch>
  /** @internal Whether both lie in one history, and the first is the earlier. */
  precedes (one: Cursor, other: Cursor): boolean
  /** @internal `undefined` before the first read, and for a column whose values cannot be compared as text. */
  spelling (table: string, column: string): Spelling | undefined
  /** @internal Forgets changes that are long past. To be called about once a minute. */
  prune (): Promise<void>
  /** @internal Says what `caughtUp` has to wait for. */
  attach (catchUp: () => Promise<void>): void
}

/** What a shared store found. `granted`: the cursor was the expected one, and it was nobody else's turn. */
export interface CursorState {
  readonly cursor: Cursor | undefined
  readonly granted: boolean
  /** Whether this instance had heard every invalidation that the store had sent by then. */
  readonly heardAll: boolean
}

/** A shared store's note of how far changes have been applied to a cache. Each method rejects if the store is down. */
export interface SharedCursor {
  /** The milliseconds for which a turn keeps the others waiting. */
  readonly turnLength: number
  read (): Promise<CursorState>
  /** Takes or renews the turn to apply what follows `expected`. */
  takeTurn (expected: Cursor | undefined): Promise<CursorState>
  /** Moves the cursor on, and ends the caller's turn if it has one. */
  move (expected: Cursor | undefined, next: Cursor): Promise<CursorState>
}
