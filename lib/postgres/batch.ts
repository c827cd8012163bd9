import type { ChangeBatch, Cursor, TableChange } from '../data/changes.js'
import type { Catalog, Recorded } from './catalog.js'
import { MOST_READ, type LogPage, type LogRow } from './log.js'
import { cursorOf, hasEnded, positionOf, precedes, type Position } from './position.js'

const ALL: TableChange = { all: true, values: new Map() }

/** One read of the log, for readers who each have seen another part of it. */
export class Batch implements ChangeBatch {
  readonly cursor: Cursor
  /** Most caches ask the same question. */
  private readonly answers = new Map<string, TableChange | undefined>()

  constructor (private readonly page: LogPage, private readonly catalog: Catalog) {
    this.cursor = cursorOf(page.to)
  }

  changeTo (table: string, since: Cursor | undefined): TableChange | undefined {
    if (since === this.cursor) return undefined
    const question = JSON.stringify([table, since])
    if (!this.answers.has(question)) this.answers.set(question, this.findChange(table, positionOf(since)))
    return this.answers.get(question)
  }

  covers (table: string, since: Cursor): boolean {
    const seen = positionOf(since)
    return seen === undefined || this.hasAllSince(table, seen)
  }

  private findChange (table: string, seen: Position | undefined): TableChange | undefined {
    if (seen === undefined || !this.hasAllSince(table, seen)) return ALL
    if (!precedes(seen, this.page.to)) return undefined
    const recorded = this.catalog.get(table) as Recorded
    const rows = this.page.rows[recorded.source] ?? []
    if (rows.length > MOST_READ) return ALL
    const unseen = rows.filter(([transaction]) => !hasEnded(transaction, seen))
    return unseen.length === 0 ? undefined : gather(unseen, recorded)
  }

  private hasAllSince (table: string, seen: Position): boolean {
    const { from, to } = this.page
    const { source, stamp } = this.catalog.get(table) as Recorded
    if (seen.epoch !== to.epoch || seen.stamps[source] !== stamp) return false
    return !precedes(seen, from ?? to)
  }
}

function gather (rows: readonly LogRow[], { spellings }: Recorded): TableChange {
  const values = new Map<string, Set<string>>()
  for (const [, column, value] of rows) {
    if (column === null) return ALL
    const standard = value === null ? undefined : spellings.get(column)?.(value)
    if (standard !== undefined) values.set(column, (values.get(column) ?? new Set<string>()).add(standard))
  }
  return { all: false, values }
}
