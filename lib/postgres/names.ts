// Users' names of tables and columns, and how they get into SQL: only quoted.

const PART = '"(?:[^"\\0]|"")+"|[^".\\0]+'
const TABLE = new RegExp(`^(?:(${PART})\\.)?(${PART})$`)

/** A table that is followed. */
export interface Table {
  /** As the user wrote it. */
  readonly name: string
  /** As SQL has it. */
  readonly quoted: string
  readonly columns: readonly string[]
}

/** Quotes `table` or `schema.table`, each part of which may be in quotes already. `undefined` if it is neither. */
export function quoteTable (name: string): string | undefined {
  const parts = TABLE.exec(name)?.slice(1).filter((part) => part !== undefined)
  return parts?.map((part) => part.startsWith('"') ? part : `"${part}"`).join('.')
}

/** The tables as the JSON that the statements take. */
export function describeTables (tables: readonly Table[]): string {
  return JSON.stringify(tables.map(({ quoted, columns }) => ({ quoted, columns })))
}

/** A string constant that reads the same under any server setting, and cannot end a dollar-quoted block around it. */
export function literal (text: string): string {
  return `E'${text.replaceAll('\\', '\\\\').replaceAll("'", "''").replaceAll('$', '\\044')}'`
}

/** SQL for a short digest of some text. Not md5, which a server in FIPS mode refuses. */
export function digest (text: string): string {
  return `left(encode(sha256(convert_to(${text}, 'UTF8')), 'hex'), 16)`
}

/** SQL for the table and all that descend from it, as the rows of `member`. */
export function family (table: string): string {
  return `WITH RECURSIVE family (member) AS (
        SELECT ${table}::oid UNION SELECT inhrelid FROM pg_inherits JOIN family ON inhparent = member
      ) SELECT member FROM family`
}
