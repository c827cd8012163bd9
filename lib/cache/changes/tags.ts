// The tags by which entries follow tables. They are part of the stored format.
import { crc32 } from 'node:zlib'

const BUCKETS = 1024
/** Values that agree this far are taken for one. */
const LONGEST_VALUE = 200

function tag (...parts: unknown[]): string {
  return 'f' + JSON.stringify(parts)
}

/** Cleared by any change to the table. */
export function anyChangeTag (table: string): string {
  return tag(table)
}

/** Cleared when any row of the table may have changed. */
export function allRowsTag (table: string): string {
  return tag(table, null)
}

export function valueTag (table: string, column: string, value: string): string {
  return tag(table, column, value.slice(0, LONGEST_VALUE))
}

/** Never cleared. It shows that an entry was built from ones that had their tags for this column. */
export function ruleMark (table: string, column: string, byKey: boolean): string {
  return tag(table, column, byKey)
}

/** Shared by many values, so that Redis has only so many to remember however many rows change. */
export function bucketTag (table: string, column: string, value: string): string {
  return tag(table, column, crc32(value) % BUCKETS)
}
