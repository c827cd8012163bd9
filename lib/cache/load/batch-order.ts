// Notices a `getMany` loader that returns rows in the database's order, which would give one key another's row.
//
// Nothing says which field of a row is its key. A field is suspect if it holds an asked key in every row, but not the
// key of the row's place. That can be chance, so the keys in doubt are loaded singly, which is right either way. If the
// single loads bear out the batch, the field is no key and is not suspected again.
import { isDate } from 'node:util/types'
import { jsonForm } from '../../data/key-json.js'
import { isError } from '../../util/errors.js'

type Fields = Readonly<Record<string, unknown>>

/** Gives the fields of a value, or `undefined` if it is no row. */
type ReadFields = (value: unknown) => Fields | undefined

/** How one field of the rows compares with one column of the keys. */
interface Match {
  readonly column: KeyColumn
  readonly field: string
  /** The places whose row holds another key. */
  readonly displaced: readonly number[]
  /** Whether more rows hold some key than it was asked for, as is usual for a foreign key. */
  readonly repeats: boolean
}

export interface Doubt {
  /** The places of the keys to load singly. */
  readonly places: ReadonlySet<number>
  readonly suspects: readonly Match[]
  readonly read: ReadFields
  /** Whether the result had fewer values than there were keys. */
  readonly isShort: boolean
}

const ID_LIKE = /(^|[_.])(id|key|pk|uuid|ID)$|[a-z](Id|ID|Key|Uuid)$|^Id$/

/** What is known about the order of one loader's results. */
export class BatchOrder {
  private readonly acquitted = new Set<string>()

  doubt (keys: readonly unknown[], values: readonly unknown[]): Doubt | undefined {
    if (keys.length < 2 || !values.some((value) => typeof value === 'object')) return undefined
    const columns = columnsOf(keys)
    const outer = matchAll(columns, values, fieldsOf)
    const read = outer.length > 0 ? fieldsOf : innerFieldsOf
    const matches = outer.length > 0 ? outer : matchAll(columns, values, innerFieldsOf)
    if (values.length < keys.length) {
      return matches.length === 0 ? undefined : { places: new Set(keys.keys()), suspects: matches, read, isShort: true }
    }
    const inPlace = matches.filter(({ displaced }) => displaced.length === 0)
    // Inner fields are mostly those of other tables, so one that is in place settles the matter.
    if (outer.length === 0 && inPlace.length > 0) return undefined
    const suspects = matches.filter((one) => !this.acquitted.has(nameOf(one)) && isSuspect(one, inPlace))
    if (suspects.length === 0) return undefined
    const gaps = [...keys.keys()].filter((index) => read(values[index]) === undefined)
    const places = new Set(suspects.flatMap(({ displaced }) => displaced).concat(gaps))
    return { places, suspects, read, isShort: false }
  }

  /** Takes the values of the batch and the single loads, by place. Returns whether the batch was in order. */
  settle (doubt: Doubt, values: readonly unknown[], singles: ReadonlyMap<number, unknown>): boolean {
    const { suspects, read, isShort } = doubt
    const agrees = ([index, single]: [number, unknown]): boolean => suspects.every(({ field }) => {
      return print(read(single)?.[field]) === print(read(values[index])?.[field])
    })
    if (isShort || ![...singles].every(agrees)) return false
    for (const suspect of suspects) {
      if (suspect.displaced.some((index) => singles.has(index))) this.acquitted.add(nameOf(suspect))
    }
    return true
  }
}

/** The keys of a batch, or one member of each, as text. */
class KeyColumn {
  readonly counts = new Map<string | undefined, number>()
  private byLooseForm: Map<string, string> | undefined

  constructor (readonly name: string, readonly texts: ReadonlyArray<string | undefined>) {
    for (const text of texts) this.counts.set(text, (this.counts.get(text) ?? 0) + 1)
  }

  /** The key that a database would have found this value by. */
  find (value: unknown): string | undefined {
    const text = print(value)
    if (text === undefined || this.counts.has(text)) return text
    this.byLooseForm ??= new Map(this.texts.filter((key) => key !== undefined).map((key) => [looseForm(key), key]))
    return this.byLooseForm.get(looseForm(text))
  }
}

function columnsOf (keys: readonly unknown[]): KeyColumn[] {
  if (print(keys[0]) !== undefined) return [new KeyColumn('', keys.map(print))]
  const members = keys.map(membersOf)
  return Object.keys(members[0] as Fields).map((name) => new KeyColumn(name, members.map((key) => print(key[name]))))
}

function membersOf (key: unknown): Fields {
  return key instanceof URLSearchParams ? Object.fromEntries(key) : Object(jsonForm(Object(key)))
}

function matchAll (columns: readonly KeyColumn[], values: readonly unknown[], read: ReadFields): Match[] {
  const first = read(values.find((value) => read(value) !== undefined)) ?? {}
  const candidates = columns.flatMap((column) => {
    const fields = Object.keys(first).filter((field) => column.find(first[field]) !== undefined)
    return fields.map((field) => ({ column, field }))
  })
  const rows = candidates.length === 0 ? [] : Array.from(values, read)
  return candidates.flatMap(({ column, field }) => match(column, field, rows) ?? [])
}

function match (column: KeyColumn, field: string, rows: ReadonlyArray<Fields | undefined>): Match | undefined {
  const displaced: number[] = []
  const counts = new Map<string, number>()
  for (const [index, fields] of rows.entries()) {
    if (fields === undefined) continue
    const key = column.find(fields[field])
    if (key === undefined) return undefined
    if (key !== column.texts[index]) displaced.push(index)
    counts.set(key, (counts.get(key) ?? 0) + 1)
  }
  const repeats = [...counts].some(([key, count]) => count > (column.counts.get(key) as number))
  return { column, field, displaced, repeats }
}

/** Where another field is in the keys' order, it takes more to raise a doubt. */
function isSuspect ({ column, field, repeats }: Match, inPlace: readonly Match[]): boolean {
  if (inPlace.some((other) => other.field === field)) return false
  const namedAsKey = ID_LIKE.test(field) || field === column.name
  return inPlace.some((other) => other.column === column) ? namedAsKey && !repeats : namedAsKey || !repeats
}

function nameOf ({ column, field }: Match): string {
  return `${column.name}\n${field}`
}

/** The models of an ORM show their fields through `toJSON`. */
function fieldsOf (value: unknown): Fields | undefined {
  if (typeof value !== 'object' || value === null || isError(value)) return undefined
  const json = jsonForm(value)
  const isRow = typeof json === 'object' && !Array.isArray(json) && !ArrayBuffer.isView(json)
  return isRow ? json as Fields : undefined
}

/** The fields of a list's first row, or of the rows that a join has put side by side. */
function innerFieldsOf (value: unknown): Fields | undefined {
  if (Array.isArray(value)) return fieldsOf(value[0])
  const outer = fieldsOf(value)
  if (outer === undefined) return undefined
  const inner = Object.entries(outer).flatMap(([table, row]) => {
    return Object.entries(fieldsOf(row) ?? {}).map(([name, field]) => [`${table}.${name}`, field] as const)
  })
  return Object.fromEntries(inner)
}

function print (value: unknown): string | undefined {
  if (isDate(value)) return String(value.getTime())
  const json = typeof value === 'object' && value !== null ? jsonForm(value) : value
  return typeof json === 'string' || typeof json === 'number' || typeof json === 'bigint' ? String(json) : undefined
}

/** A database may ignore case, padding and leading zeros. */
export function looseForm (text: string): string {
  return text.trim().toLowerCase().replace(/^0+(?=\d+$)/, '')
}
