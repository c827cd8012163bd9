// The settings `changes` and `follows`: their checks, and the form in which the engine takes them.
import type { ChangeSource } from '../../data/changes.js'
import { fail } from '../../util/errors.js'
import { invalid, isRecord, satisfying, suggest, type Place } from '../../util/options.js'

/** Gives the values of a column that an entry comes from. */
export type Picker = (key: unknown, value: unknown) => unknown

/** One thing that entries follow. Without a column it is the whole table, and without `pick` the value is the key. */
export interface Followed {
  readonly table: string
  readonly column?: string
  readonly pick?: Picker
}

export const checkChanges = satisfying<ChangeSource>(
  (given) => isRecord(given) && typeof given.read === 'function' && given.tables instanceof Map,
  "what postgresChanges from 'fastify-asc/postgres' returns"
)

export function checkFollows (given: unknown, place: Place): readonly Followed[] {
  if (!isRecord(given) || Symbol.iterator in given) {
    throw invalid(place, given, "tables by name, such as { users: 'id' } or { products: true }")
  }
  return Object.entries(given).flatMap(([table, how]) => {
    return checkTable(table, how, { owner: place.owner, option: `${place.option}.${table}` })
  })
}

function checkTable (table: string, how: unknown, place: Place): Followed[] {
  if (typeof how === 'boolean') return how ? [{ table }] : []
  if (typeof how === 'string' && how !== '') return [{ table, column: how }]
  const columns = isRecord(how) ? Object.entries(how) : []
  if (columns.length === 0 || columns.some(([, pick]) => typeof pick !== 'function')) {
    throw invalid(place, how, "true, a column's name, or functions by column such as { user_id: (key) => key.userId }")
  }
  return columns.map(([column, pick]) => ({ table, column, pick: pick as Picker }))
}

/** Throws unless the source records all that is followed. */
export function assertCovered (
  owner: string, follows: readonly Followed[], source: ChangeSource | undefined
): asserts source is ChangeSource {
  if (source === undefined) {
    const remedy = "Add changes: postgresChanges({ client, tables }), from 'fastify-asc/postgres'"
    throw fail('ASC_ERR_CHANGES_SETUP', `${owner} has "follows", but nothing tells it of changes. ${remedy}`)
  }
  for (const { table, column } of follows) {
    const known = source.tables.get(table)
    if (known !== undefined && (column === undefined || known.includes(column))) continue
    const entry = `${JSON.stringify(table)}: ${JSON.stringify([...known ?? [], column ?? []].flat())}`
    const hint = known === undefined ? suggest(table, [...source.tables.keys()]) : suggest(column as string, known)
    const subject = known === undefined ? `table "${table}"` : `column "${column}" of table "${table}"`
    const problem = `${owner} follows ${subject}, which "tables" of postgresChanges does not list (${hint})`
    const remedy = `Add ${entry} to "tables", and run the migration in its "sql" again or start with install: true`
    throw fail('ASC_ERR_CHANGES_SETUP', `${problem}. ${remedy}`)
  }
}
