// Reads and prunes the log. Each statement stands alone, so a pooler may run each on another connection.
//
// An epoch is a stretch of the log that is known to have no gaps. It ends when the state row is gone (a crash), was not
// written by the transaction that it names (a restore), or has lost its witness, a row in the log (a DELETE by hand).
import type { Catalog } from './catalog.js'
import { ask, type PostgresClient } from './client.js'
import { precedes, type Position } from './position.js'
import { MOST_VALUES } from './triggers.js'

/** When one read finds more values than this for a table, dropping what follows the table is the quicker way. */
export const MOST_READ = 100_000
const KEPT_FOR = "interval '2 minutes'"
const PRUNED_AT_ONCE = 20_000

/** A value of a changed row. Without a column, any row may have changed. */
export type LogRow = readonly [transaction: number, column: string | null, value: string | null]

export interface LogPage {
  /** The rows are all that lie between this and `to`. `undefined` if that cannot be shown for any point. */
  readonly from: Position | undefined
  readonly to: Position
  /** By what stands for the table in the log. */
  readonly rows: Readonly<Record<string, readonly LogRow[] | null>>
}

interface Answer {
  readonly snapshot: string
  readonly writing: boolean
  readonly state: { epoch: string, pruned: number, intact: boolean } | null
  readonly rows: LogPage['rows']
}

const WHOLE = `keys IS NULL OR cardinality(keys) > ${MOST_VALUES}`

// The conditions on `xid` let the index skip whatever is still open, however much that has logged.
const READ = `SELECT json_build_object(
  'snapshot', pg_current_snapshot()::text,
  'writing', pg_current_xact_id_if_assigned() IS NOT NULL,
  'state', (
    SELECT json_build_object('epoch', epoch, 'pruned', pruned::text::bigint, 'intact', xmin = written::xid
      AND epoch::text = ANY (ARRAY(SELECT source FROM asc_changes WHERE xid = '0')))
    FROM asc_changes_state LIMIT 1
  ),
  'rows', (
    SELECT json_object_agg(wanted, (
      SELECT json_agg(json_build_array(xid::text::bigint, field, key)) FROM (
        SELECT xid, CASE WHEN ${WHOLE} THEN NULL ELSE field END AS field,
          unnest(CASE WHEN ${WHOLE} THEN '{NULL}' ELSE keys END) AS key
        FROM asc_changes WHERE source = wanted AND (
          xid >= $2::text::xid8 AND xid < pg_snapshot_xmax(pg_current_snapshot()) OR xid = ANY (ARRAY(
            SELECT open FROM unnest($3::text::xid8[]) AS open WHERE pg_visible_in_snapshot(open, pg_current_snapshot())
          ))
        ) LIMIT ${MOST_READ + 1}
      ) AS found
    )) FROM unnest($1::text::text[]) AS wanted
  )
)::text AS answer`

// Of several instances that found the same epoch wanting, the first replaces it.
const RENEW = `WITH renewed AS (
  INSERT INTO asc_changes_state AS state VALUES (true, gen_random_uuid(), pg_current_xact_id(), '0', '0', now())
  ON CONFLICT (one) DO UPDATE
  SET epoch = excluded.epoch, written = excluded.written, pruned = '0', mark = '0', marked_at = now()
  WHERE state.epoch::text = $1::text RETURNING epoch
), witness AS (
  INSERT INTO asc_changes SELECT '0', epoch::text FROM renewed
), foreign_rows AS (
  DELETE FROM asc_changes
  WHERE (xid = '0' OR xid >= pg_snapshot_xmax(pg_current_snapshot())) AND EXISTS (SELECT FROM renewed)
) SELECT 'null' AS answer`

// The mark is the oldest transaction that was open some minutes ago, so no cursor since then needs what lies before it.
const MOVE_MARK = `WITH moved AS (
  UPDATE asc_changes_state
  SET pruned = mark, mark = pg_snapshot_xmin(pg_current_snapshot()), marked_at = now(), written = pg_current_xact_id()
  WHERE marked_at NOT BETWEEN now() - ${KEPT_FOR} AND now() + ${KEPT_FOR} AND xmin = written::xid
) SELECT 'null' AS answer`

const PRUNE = `WITH gone AS (
  DELETE FROM asc_changes WHERE ctid = ANY (ARRAY(
    SELECT ctid FROM asc_changes WHERE xid > '0' AND xid < (SELECT pruned FROM asc_changes_state)
    LIMIT ${PRUNED_AT_ONCE}
  )) RETURNING 1
) SELECT count(*)::text AS answer FROM gone`

export async function readLog (client: PostgresClient, catalog: Catalog, since?: Position): Promise<LogPage> {
  const stamps = Object.fromEntries(Array.from(catalog.values(), ({ source, stamp }) => [source, stamp]))
  const sources = `{${Object.keys(stamps).join()}}`
  const values = [sources, String(since?.next ?? Number.MAX_SAFE_INTEGER), `{${since?.open.join() ?? ''}}`]
  for (let renewed = false; ; renewed = true) {
    const { snapshot, writing, state, rows } = await ask<Answer>(client, READ, values)
    if (writing) throw new Error('the client is in the middle of a transaction. Give postgresChanges a pool')
    const to = { epoch: state?.epoch ?? '', stamps, ...parseSnapshot(snapshot) }
    const wentBack = since !== undefined && precedes(to, since)
    if (state?.intact === true && !wentBack) {
      const complete = since?.epoch === to.epoch && (since.open[0] ?? since.next) >= state.pruned
      return { from: complete ? since : undefined, to, rows }
    }
    if (renewed) throw new Error('the log of changes could not be given a new epoch')
    await ask(client, RENEW, [to.epoch])
  }
}

export async function pruneLog (client: PostgresClient): Promise<void> {
  await ask(client, MOVE_MARK, [])
  let deleted = PRUNED_AT_ONCE
  while (deleted === PRUNED_AT_ONCE) deleted = await ask<number>(client, PRUNE, [])
}

/** PostgreSQL writes one as `oldest:next:open,open`. */
function parseSnapshot (snapshot: string): Pick<Position, 'next' | 'open'> {
  const [, next, open = ''] = snapshot.split(':')
  return { next: Number(next), open: open === '' ? [] : open.split(',').map(Number) }
}
