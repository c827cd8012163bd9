// The SQL that makes a database record its changes. It is one statement, so any client and any pooler can run it.
//
//   asc_changes             the log: for each statement and column, the values in the changed rows, before and after
//   asc_changes_state       one row: the log's epoch, and how far it has been pruned
//   asc_log_<hash>_<kind>   for each table, the functions that write the log, and the triggers that call them
//
// Both tables are unlogged. That makes writers cheaper, and empties them after a crash or a failover, when commits may
// have been lost and transaction ids are given out again. Readers then find a new epoch, and trust nothing older.
//
// Statement triggers do not fire for a write that comes through another table of the same hierarchy, so a table with
// partitions or inheritance gets a row trigger, which PostgreSQL also copies to each partition that is attached later.
//
// Apps with different `tables` can share a database: a function keeps the columns that it has been given before.
import { describeTables, family, literal, type Table } from './names.js'
import { COLUMN_MARK, ROW_BODY, sourceName, statementBody, TRIGGER_KINDS, TRUNCATE_BODY } from './triggers.js'

const CREATE_LOG = `
  -- Unlike to_regclass alone, this sees what was made while we waited for the lock.
  IF NOT EXISTS (SELECT FROM pg_class WHERE relname = 'asc_changes' AND pg_table_is_visible(oid)) THEN
    CREATE UNLOGGED TABLE asc_changes (xid xid8 NOT NULL, source text NOT NULL, field text, keys text[]);
    -- One huge transaction must not make the planner think that reading the whole log is quicker than the index.
    ALTER TABLE asc_changes ALTER keys SET STORAGE EXTERNAL, ALTER xid SET (n_distinct = -1);
    CREATE INDEX ON asc_changes (xid);
  END IF;
  IF NOT EXISTS (SELECT FROM pg_class WHERE relname = 'asc_changes_state' AND pg_table_is_visible(oid)) THEN
    CREATE UNLOGGED TABLE asc_changes_state (
      one boolean PRIMARY KEY, epoch uuid, written xid8, pruned xid8, mark xid8, marked_at timestamptz
    );
  END IF;
  log := 'asc_changes'::text::regclass;
  SELECT relnamespace::regnamespace::text INTO home FROM pg_class WHERE oid = log;
  log_name := home || '.asc_changes';
  IF NOT has_table_privilege(log, 'INSERT') THEN
    RAISE 'the triggers could not write the log. Run: GRANT INSERT ON % TO %', log_name, quote_ident(user);
  END IF;`

const FIND_TABLE = `
    target := wanted.quoted::regclass;
    source_name := ${sourceName('target', 'log')};
    SELECT name INTO absent FROM unnest(wanted.columns) AS name
      WHERE NOT EXISTS (SELECT FROM pg_attribute WHERE attrelid = target AND attname::text = name AND attnum > 0);
    IF FOUND THEN RAISE 'table % has no column %', target, quote_ident(absent); END IF;`

/** The bodies are in the order of `TRIGGER_KINDS`. */
const CREATE_FUNCTIONS = `
    SELECT string_agg(prosrc, ' ') INTO known FROM pg_proc
      WHERE starts_with(proname, source_name) AND pronamespace = home::regnamespace;
    SELECT string_agg(${COLUMN_MARK}, ' '), ARRAY[
      ${statementBody('asc_new')},
      ${statementBody('asc_old', 'asc_new')},
      ${statementBody('asc_old')},
      ${TRUNCATE_BODY},
      ${ROW_BODY}
    ] INTO marks, bodies FROM (
      SELECT attname, row_number() OVER (ORDER BY attnum) AS place FROM pg_attribute
      WHERE attrelid = target AND attnum > 0
        AND (attname::text = ANY (wanted.columns) OR strpos(known, ${COLUMN_MARK}) > 0)
      ORDER BY attnum
    ) AS followed;
    FOR needed IN
      SELECT name, body FROM unnest('{${TRIGGER_KINDS.join()}}'::text[], bodies) AS kinds (kind, code),
        concat(source_name, '_', kind) AS name, concat(code, ' -- ', marks) AS body
      WHERE NOT EXISTS (SELECT FROM pg_proc WHERE proname = name AND prosrc = body)
    LOOP
      -- Waits for the transactions that have logged other columns.
      EXECUTE format('LOCK TABLE %s IN SHARE ROW EXCLUSIVE MODE', target);
      EXECUTE format('CREATE OR REPLACE FUNCTION %s.%I () RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER AS %L',
        home, needed.name, needed.body);
      EXECUTE format('REVOKE ALL ON FUNCTION %s.%I FROM PUBLIC', home, needed.name);
    END LOOP;`

const CREATE_TRIGGERS = `
    by_row := EXISTS (SELECT FROM pg_partitioned_table WHERE partrelid = target)
      OR EXISTS (SELECT FROM pg_inherits WHERE target IN (inhrelid, inhparent));
    FOR needed IN
      SELECT member::regclass, source_name || '_' || kind AS name, event, detail FROM (
        ${family('target')}
      ) AS family, (VALUES
        ('truncate', 'TRUNCATE', '', by_row),
        ('row', 'INSERT OR UPDATE OR DELETE', 'FOR EACH ROW', true),
        ('insert', 'INSERT', 'REFERENCING NEW TABLE asc_new', false),
        ('update', 'UPDATE', 'REFERENCING OLD TABLE asc_old NEW TABLE asc_new', false),
        ('delete', 'DELETE', 'REFERENCING OLD TABLE asc_old', false)
      ) AS kinds (kind, event, detail, for_rows)
      WHERE for_rows = by_row ORDER BY member <> target
    LOOP
      SELECT tgenabled INTO state FROM pg_trigger WHERE tgrelid = needed.member AND tgname = needed.name;
      IF NOT FOUND THEN
        -- The condition ties the trigger to the log. Were the log dropped alone, every write would fail.
        EXECUTE format('CREATE TRIGGER %I AFTER %s ON %s %s WHEN (%L::regclass IS NOT NULL) EXECUTE FUNCTION %s.%I ()',
          needed.name, needed.event, needed.member, needed.detail, log_name, home, needed.name);
      END IF;
      -- ALWAYS: also for a session that turns triggers off with session_replication_role.
      IF state IS DISTINCT FROM 'A' AND pg_has_role((SELECT relowner FROM pg_class WHERE oid = needed.member), 'USAGE')
      THEN
        EXECUTE format('ALTER TABLE %s ENABLE ALWAYS TRIGGER %I', needed.member, needed.name);
      END IF;
    END LOOP;`

export function migration (tables: readonly Table[]): string {
  return `DO $asc$
DECLARE
  patience text := current_setting('lock_timeout');
  wanted record; needed record;
  log regclass; log_name text; home text;
  target regclass; source_name text; absent text;
  known text; marks text; bodies text[];
  by_row boolean; state "char";
BEGIN
  PERFORM pg_advisory_xact_lock(7022083123482751843);
  -- Writers queue behind a statement that waits for a table's lock.
  IF patience = '0' THEN PERFORM set_config('lock_timeout', '2s', true); END IF;
${CREATE_LOG}

  FOR wanted IN
    SELECT * FROM json_to_recordset(${literal(describeTables(tables))}) AS given (quoted text, columns text[])
  LOOP${FIND_TABLE}
${CREATE_FUNCTIONS}
${CREATE_TRIGGERS}
  END LOOP;
  PERFORM set_config('lock_timeout', patience, true);
END
$asc$;
`
}
