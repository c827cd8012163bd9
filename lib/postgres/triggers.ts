// The bodies of the trigger functions. Every write to a followed table pays for one, so each kind of statement has a
// function of its own, with one INSERT and no branch.
//
// They run with their owner's rights, so that writers need no grant. A `SET search_path` would cost each call more, so
// they name the schema of all that they use. A followed column that is renamed or dropped must not make writers fail:
// its name then resolves to the column of `spare`, which is NULL.
//
// The columns are known only in the database, so each body is given as SQL that aggregates over their `attname`.
import { digest } from './names.js'

/** A statement that changes more rows than this counts as changing all. An update has two values for each row. */
const MOST_ROWS = 10_000
export const MOST_VALUES = 2 * MOST_ROWS

const XID = 'pg_catalog.pg_current_xact_id()'

export const TRIGGER_KINDS = ['insert', 'update', 'delete', 'truncate', 'row'] as const

/** SQL for what stands for a table in the log, and starts the names of its functions and triggers. */
export function sourceName (table: string, log: string): string {
  const identity = (relation: string): string => `(pg_identify_object('pg_class'::regclass, ${relation}, 0)).identity`
  return `'asc_log_' || ${digest(`${identity(table)} || ' ' || ${identity(log)}`)}`
}

/** SQL for the text by which a function's body shows that it logs the column. */
export const COLUMN_MARK = `'column:' || ${digest('attname::text')}`

/** SQL for a body that logs the columns of these transition tables. */
export function statementBody (...transitions: [string, ...string[]]): string {
  const values = transitions.map((table) => `SELECT %2$I::pg_catalog.text FROM ${table}`).join(' UNION ALL ')
  return `format($body$#variable_conflict use_column
        BEGIN INSERT INTO %s %s; RETURN NULL; END$body$,
      log_name, coalesce(
        string_agg(format('SELECT ${XID}, %1$L, %2$L,'
          ' ARRAY(${values} LIMIT ${MOST_VALUES + 1})'
          ' FROM (SELECT NULL::pg_catalog.text AS %2$I) AS spare', source_name, attname), ' UNION ALL '),
        format('SELECT ${XID}, %L, NULL, NULL FROM ${transitions[0]} LIMIT 1', source_name)))`
}

export const TRUNCATE_BODY = `format($body$BEGIN
        INSERT INTO %s VALUES (${XID}, %L, NULL, NULL); RETURN NULL;
      END$body$, log_name, source_name)`

/** It counts the transaction's rows in a setting, and stops logging them past the limit. */
export const ROW_BODY = `format($body$DECLARE
        seen pg_catalog.int4 := pg_catalog.set_config(%3$L, (1 OPERATOR(pg_catalog.+) pg_catalog.concat(
          '0', pg_catalog.current_setting(%3$L, true))::pg_catalog.int4)::pg_catalog.text, true);
        pairs pg_catalog.text[];
      BEGIN
        IF seen OPERATOR(pg_catalog.<=) ${MOST_ROWS} THEN
          BEGIN
            pairs := ARRAY[%4$s]::pg_catalog.text[];
          EXCEPTION WHEN undefined_column OR datatype_mismatch THEN NULL;
          END;
          INSERT INTO %1$s VALUES %5$s;
        ELSIF seen OPERATOR(pg_catalog.=) ${MOST_ROWS + 1} THEN
          INSERT INTO %1$s VALUES (${XID}, %2$L, NULL, NULL);
        END IF;
        RETURN NULL;
      END$body$, log_name, source_name, 'fastify_asc.' || source_name,
      string_agg(format('OLD.%1$I::pg_catalog.text, NEW.%1$I::pg_catalog.text', attname), ', ' ORDER BY place),
      coalesce(
        string_agg(format('(${XID}, %L, %L, pairs[%s:%s])',
          source_name, attname, 2 * place - 1, 2 * place), ', '),
        format('(${XID}, %L, NULL, NULL)', source_name)))`
