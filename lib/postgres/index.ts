import type { ChangeSource } from '../data/changes.js'
import type { Duration, OrText } from '../data/types.js'
import { fail } from '../util/errors.js'
import { checkOptions, duration, flag, invalid, isRecord, names, type Place } from '../util/options.js'
import type { PostgresClient } from './client.js'
import { quoteTable, type Table } from './names.js'
import { PostgresSource } from './source.js'

/** The options of `postgresChanges`. */
export interface PostgresChangesOptions {
  /** A `pg` pool, `fastify.pg`, PGlite, or anything else with `query(text, values)`. It must reach the primary. */
  client: PostgresClient
  /** For each `table` or `schema.table`, the columns that caches may follow. Names are case-sensitive. */
  tables: Readonly<Record<string, readonly string[]>>
  /** Runs `sql` at the start if the database needs it. Default `false`. */
  install?: OrText<boolean>
  /** The time between reads of the log. Default 50 ms. */
  interval?: Duration | undefined
}

/** What `postgresChanges` returns, for the option `changes`. */
export interface PostgresChanges extends ChangeSource {
  /** The migration that installs the log and the triggers. It is one statement, and safe to repeat. */
  readonly sql: string
}

const OWNER = 'postgresChanges'
const A_DAY = 86_400_000

function checkClient (given: unknown, place: Place): PostgresClient {
  if (typeof (given as PostgresClient | undefined)?.query === 'function') return given as PostgresClient
  const expected = 'an object with query(text, values), such as a pg pool'
  if (typeof given !== 'string') throw invalid(place, given, expected)
  // It is not shown: a URL may hold a password.
  throw fail('ASC_ERR_INVALID_OPTION', `${OWNER}: option "client" is a string; expected ${expected}`)
}

function checkTables (given: unknown, place: Place): Table[] {
  const entries = isRecord(given) ? Object.entries(given) : []
  if (entries.length === 0) throw invalid(place, given, "tables with their columns, such as { users: ['id'] }")
  return entries.map(([name, listed]) => {
    const quoted = quoteTable(name)
    if (quoted === undefined) throw invalid(place, name, 'a name such as users, shop.users or shop."a.b"')
    const own = { owner: OWNER, option: `tables.${name}` }
    const columns = [...names(listed, own)]
    if (columns.some((column) => column.includes('\0'))) throw invalid(own, listed, 'names without a NUL character')
    return { name, quoted, columns }
  })
}

function checkInterval (given: unknown, place: Place): number {
  const milliseconds = duration(given, place)
  if (milliseconds < 1 || milliseconds > A_DAY) throw invalid(place, given, 'a duration from 1 ms to 1 day')
  return milliseconds
}

const CHECKS = { client: checkClient, tables: checkTables, install: flag, interval: checkInterval }

/** The changes to some tables of a PostgreSQL database, version 13 or later. It asks nothing until it is used. */
export function postgresChanges (options: PostgresChangesOptions): PostgresChanges {
  if (typeof options === 'string') checkClient(options, { owner: OWNER, option: 'client' })
  const checked = checkOptions(options, CHECKS, OWNER)
  const client = checkClient(checked.client, { owner: OWNER, option: 'client' })
  const tables = checked.tables ?? checkTables(undefined, { owner: OWNER, option: 'tables' })
  return new PostgresSource(client, tables, checked.install ?? false, checked.interval ?? 50)
}
