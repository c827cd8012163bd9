// Asks the catalog whether every change is being recorded, and notices what no trigger does: a partition that comes or
// goes, an altered column, a trigger that was off for a while. Any of those gives the table a new stamp.
import type { Spelling } from '../data/changes.js'
import { ask, setupError, type PostgresClient } from './client.js'
import { describeTables, digest, family, type Table } from './names.js'
import { SPELLINGS } from './spelling.js'
import { COLUMN_MARK, sourceName, TRIGGER_KINDS } from './triggers.js'

/** A table whose changes are being recorded. */
export interface Recorded {
  /** What stands for it in the log. */
  readonly source: string
  readonly stamp: string
  /** By column. */
  readonly spellings: ReadonlyMap<string, Spelling | undefined>
}

/** By the names that the user wrote. */
export type Catalog = ReadonlyMap<string, Recorded>

interface Member {
  readonly name: string
  readonly alone: boolean
  /** Whether each trigger fires, by the end of its name. */
  readonly triggers: Record<string, boolean> | null
}

interface TableFacts {
  readonly kind: string | null
  readonly source: string
  readonly stamp: string
  readonly columns: ReadonlyArray<{ name: string, output: string | null, logged: boolean | null }> | null
  /** The table first, then its descendants. */
  readonly members: readonly Member[]
}

interface Facts {
  readonly replica: boolean
  readonly role: string
  /** `null` if the log is not there. */
  readonly allowed: boolean | null
  readonly tables: readonly TableFacts[]
}

export interface Inspection {
  readonly catalog: Catalog
  /** What the migration would put right. */
  readonly lack: string | undefined
}

const FACTS = `SELECT json_build_object(
  'replica', pg_is_in_recovery(),
  'role', quote_ident(user),
  'allowed', (
    SELECT CASE WHEN count(allowed) = count(*) THEN bool_and(allowed) END FROM (VALUES
      ('asc_changes', 'SELECT'), ('asc_changes', 'INSERT'), ('asc_changes', 'DELETE'),
      ('asc_changes_state', 'SELECT'), ('asc_changes_state', 'INSERT'), ('asc_changes_state', 'UPDATE')
    ) AS needs (name, privilege), has_table_privilege(to_regclass(name), privilege) AS allowed
  ),
  'tables', json_agg(json_build_object(
    'kind', (SELECT relkind FROM pg_class WHERE oid = target),
    'source', routine,
    'stamp', ${digest(`concat_ws(' ', pg_relation_filenode(log), code.stamp, tree.stamp,
      (SELECT oid FROM pg_database WHERE datname = current_database()),
      (SELECT string_agg(xmin::text, ' ' ORDER BY attnum) FROM pg_attribute WHERE attrelid = target AND attnum > 0))`)},
    'members', tree.members,
    'columns', (
      SELECT json_agg(json_build_object(
        'name', attname,
        'output', (SELECT proname FROM pg_type JOIN pg_proc ON pg_proc.oid = typoutput WHERE pg_type.oid = atttypid
          AND NOT EXISTS (SELECT FROM pg_collation WHERE oid = attcollation AND NOT collisdeterministic)),
        'logged', (SELECT bool_and(strpos(body, ${COLUMN_MARK}) > 0) FROM unnest(code.bodies) AS body)
      )) FROM pg_attribute WHERE attrelid = target AND attnum > 0 AND attname::text = ANY (columns)
    )
  ) ORDER BY place)
)::text AS answer
FROM (
  SELECT * FROM ROWS FROM (json_to_recordset($1::text::json) AS (quoted text, columns text[]))
    WITH ORDINALITY AS listed (quoted, columns, place)
  -- The planner would assume a hundred tables, and might compile the query each time.
  LIMIT $2::text::int
) AS given
CROSS JOIN to_regclass('asc_changes') AS log
CROSS JOIN to_regclass(quoted) AS target
CROSS JOIN LATERAL (SELECT (${sourceName('target', 'log')})::name AS routine OFFSET 0) AS named
CROSS JOIN LATERAL (
  SELECT string_agg(xmin::text, ' ' ORDER BY proname) AS stamp, array_agg(prosrc) AS bodies FROM pg_proc
  WHERE proname = ANY (ARRAY[${TRIGGER_KINDS.map((kind) => `routine || '_${kind}'`).join(', ')}]::name[])
) AS code
CROSS JOIN LATERAL (
  SELECT
    json_agg(json_build_object(
      'name', member::regclass,
      'alone', NOT EXISTS (SELECT FROM pg_inherits WHERE member IN (inhrelid, inhparent)),
      'triggers', triggers
    ) ORDER BY member <> target) AS members,
    -- A partition that was attached later has no trigger for TRUNCATE, but gets a new file from it.
    string_agg(concat_ws(' ', member, versions,
      CASE WHEN (triggers ->> 'truncate')::boolean IS NOT TRUE THEN pg_relation_filenode(member) END
    ), ' ' ORDER BY member) AS stamp
  FROM (${family('target')}) AS family, LATERAL (
    SELECT
      json_object_agg(split_part(tgname, '_', 4), tgenabled IN ('O', 'A')) AS triggers,
      string_agg(xmin::text, ' ' ORDER BY tgname) AS versions
    FROM pg_trigger WHERE tgrelid = member AND starts_with(tgname, routine || '_')
  ) AS own
) AS tree`

/** Throws for what the migration would not put right. */
export async function inspect (client: PostgresClient, tables: readonly Table[]): Promise<Inspection> {
  const facts = await ask<Facts>(client, FACTS, [describeTables(tables), String(tables.length)])
  if (facts.replica) throw setupError('the client is connected to a replica. Give it one for the primary')
  if (facts.allowed === false) {
    const grant = `GRANT SELECT, INSERT, UPDATE, DELETE ON asc_changes, asc_changes_state TO ${facts.role}`
    throw setupError(`this role may not use the log of changes. As its owner, run: ${grant}`)
  }
  const catalog = new Map<string, Recorded>()
  let lack = facts.allowed === null ? 'the log of changes is not on the search_path' : undefined
  for (const [index, table] of tables.entries()) {
    const found = facts.tables[index] as TableFacts
    assertFollowable(table, found)
    lack ??= lackOf(table, found)
    const spellings = new Map(found.columns?.map(({ name, output }) => [name, SPELLINGS.get(output ?? '')]))
    catalog.set(table.name, { source: found.source, stamp: found.stamp, spellings })
  }
  return { catalog, lack }
}

function assertFollowable ({ quoted, columns }: Table, found: TableFacts): void {
  if (found.kind === null) {
    throw setupError(`table ${quoted} does not exist. Create it first, or name it in "tables" with its case and schema`)
  }
  if (found.kind !== 'r' && found.kind !== 'p') {
    throw setupError(`${quoted} is not a table. For a view, follow the tables that it reads`)
  }
  const absent = columns.find((column) => found.columns?.some(({ name }) => name === column) !== true)
  if (absent !== undefined) throw setupError(`table ${quoted} has no column ${JSON.stringify(absent)}`)
}

function lackOf ({ quoted }: Table, { source, members, columns }: TableFacts): string | undefined {
  for (const [index, { name, alone, triggers }] of members.entries()) {
    const writes = alone && triggers?.row === undefined ? ['insert', 'update', 'delete'] : ['row']
    const kind = [...writes, ...index === 0 ? ['truncate'] : []].find((each) => triggers?.[each] !== true)
    if (kind === undefined) continue
    return `trigger ${source}_${kind} of table ${name} is ${triggers?.[kind] === false ? 'disabled' : 'missing'}`
  }
  const unlogged = columns?.find(({ logged }) => logged !== true)
  return unlogged && `the triggers of table ${quoted} do not record column ${JSON.stringify(unlogged.name)}`
}
