// What one cache follows: the tags that this gives an entry, and what a change to the tables has to clear.
//
// Where the key is the column's value, a change clears that key. That leaves nothing behind in Redis, whereas Redis has
// to remember each cleared tag, and drops the tagged entries once it has too many. Tags are for entries whose id the
// row does not give: those in a partition, those that a function ties to rows, and keys in an unusual spelling.
import { createHash } from 'node:crypto'
import type { ChangeBatch, ChangeSource, Cursor, TableChange } from '../../data/changes.js'
import { keyId, keyOf, spellingsOf } from '../../data/keys.js'
import type { BulkChange } from '../../data/store.js'
import type { Followed } from './settings.js'
import { allRowsTag, anyChangeTag, bucketTag, ruleMark, valueTag } from './tags.js'

/** An entry with more values than this follows the whole table. */
const MOST_VALUES = 1000
const ANY_LENGTH = { maxKeyLength: Infinity, maxDepth: 1 }

/** How the entries of a cache are filed. */
export interface Filing {
  /** Whether each entry follows tables of its own, as the responses of different routes do. */
  readonly mixed: boolean
  readonly partitioned: boolean
  readonly normalizeKey?: (key: never) => unknown
}

/** An entry, as far as its rows can be told from it. */
export interface Subject {
  readonly id: string
  readonly partition: string | undefined
  /** What a function in `follows` is given. */
  readonly key: unknown
  readonly value: unknown
}

export class Rules {
  private readonly follows: Followed[] = []

  /** `advise` hears why an entry has to follow the whole table. */
  constructor (
    private readonly source: ChangeSource,
    private readonly filing: Filing,
    private readonly advise: (problem: string) => void
  ) {}

  get tables (): string[] {
    return [...new Set(this.follows.map(({ table }) => table))]
  }

  /** Equal for rules that turn every change into the same invalidations. */
  get name (): string {
    const lines = this.follows.map((each) => JSON.stringify([each.table, each.column, this.isByKey(each)]))
    return createHash('sha256').update([...new Set(lines)].sort().join()).digest('hex').slice(0, 12)
  }

  /** A rule for a whole table needs none: it clears the whole cache, and so all that was built from it. */
  get marks (): string[] {
    return this.follows.flatMap((followed) => {
      const { table, column } = followed
      return column === undefined || this.filing.mixed ? [] : ruleMark(table, column, this.isByKey(followed))
    })
  }

  /** Returns whether any of them is new. */
  add (follows: readonly Followed[]): boolean {
    const before = this.follows.length
    for (const followed of follows) {
      if (!this.follows.some((known) => this.areAlike(known, followed))) this.follows.push(followed)
    }
    return this.follows.length > before
  }

  /** For once the source has been read, and so knows its columns. */
  adviseOfColumns (): void {
    for (const { table, column } of this.follows) {
      if (column === undefined || this.source.spelling(table, column) !== undefined) continue
      const problem = 'values of its type or collation cannot be compared with keys'
      this.advise(`follows.${table}.${column}: ${problem}. Any change to the table drops the entries`)
    }
  }

  tagsOf (subject: Subject, follows: readonly Followed[] = this.follows): string[] {
    const tags = follows.flatMap((followed) => this.tagsBy(followed, subject))
    return this.filing.mixed ? [...tags, ...follows.map(({ table }) => allRowsTag(table))] : tags
  }

  areTouched (batch: ChangeBatch, since: Cursor | undefined): boolean {
    return this.follows.some(({ table }) => batch.changeTo(table, since) !== undefined)
  }

  /** What has to be cleared for the batch's changes after `since`. */
  invalidations (batch: ChangeBatch, since: Cursor | undefined): BulkChange[] {
    const ids = new Set<string>()
    const tags = new Set<string>()
    for (const followed of this.follows) {
      const { table, column } = followed
      const change = batch.changeTo(table, since)
      if (change === undefined) continue
      if (!this.filing.mixed && (change.all || column === undefined)) return [{ kind: 'all' }]
      tags.add(change.all ? allRowsTag(table) : anyChangeTag(table))
      if (column === undefined) continue
      const byKey = this.isByKey(followed)
      for (const value of this.changedValues(followed, column, change)) {
        tags.add(byKey ? bucketTag(table, column, value) : valueTag(table, column, value))
        if (byKey) idsOf(value).forEach((id) => ids.add(id))
      }
    }
    const ofKeys: BulkChange[] = ids.size === 0 ? [] : [{ kind: 'keys', ids: [...ids] }]
    return tags.size === 0 ? ofKeys : [...ofKeys, { kind: 'tags', tags: [...tags] }]
  }

  /** Where each entry brings its own functions, a hundred routes that follow one column are one rule. */
  private areAlike (one: Followed, other: Followed): boolean {
    return one.table === other.table && one.column === other.column && (this.filing.mixed || one.pick === other.pick)
  }

  private isByKey ({ column, pick }: Followed): boolean {
    return column !== undefined && pick === undefined && !this.filing.partitioned && !this.filing.mixed
  }

  private tagsBy (followed: Followed, subject: Subject): string[] {
    const { table, column } = followed
    if (column === undefined) return this.filing.mixed ? [anyChangeTag(table)] : []
    const texts = this.textsOf(followed, subject)
    const values = texts?.map((text) => this.source.spelling(table, column)?.(text))
    if (values === undefined || !values.every((value) => value !== undefined)) return [anyChangeTag(table)]
    if (!this.isByKey(followed)) return values.map((value) => valueTag(table, column, value))
    const isFoundByKey = values[0] === texts?.[0] && subject.partition === undefined
    return isFoundByKey ? [] : [bucketTag(table, column, values[0] as string)]
  }

  /** The entry's values of the column, or `undefined` if they cannot be told. */
  private textsOf ({ table, column, pick }: Followed, { id, key, value }: Subject): string[] | undefined {
    let problem = 'a key is not a string or a number. Give a function that picks the value from it'
    try {
      const picked = pick === undefined ? keyOf(id) : pick(key, value)
      const list = pick !== undefined && (Array.isArray(picked) || picked instanceof Set) ? [...picked] : [picked]
      const texts = list.map(textOf)
      if (texts.every((text) => text !== undefined)) return texts.length > MOST_VALUES ? undefined : texts
      if (list.includes(null)) return undefined
      if (pick !== undefined) problem = 'the function did not return a string, a number, or an array of them'
      if (picked instanceof Promise) picked.catch(() => {})
    } catch {
      problem = 'the function has thrown an error'
    }
    // A function of the value has nothing to go by in a remembered miss.
    const isExpected = pick !== undefined && value === undefined && !this.filing.mixed
    if (!isExpected) this.advise(`follows.${table}.${column}: ${problem}. Any change to the table drops such an entry`)
    return undefined
  }

  /** With those that `normalizeKey` makes of them, since `clear` would apply it too. */
  private changedValues ({ table, pick }: Followed, column: string, change: TableChange): Iterable<string> {
    const values = change.values.get(column) ?? []
    const { normalizeKey } = this.filing
    if (normalizeKey === undefined || pick !== undefined) return values
    const spelling = this.source.spelling(table, column)
    return [...values].flatMap((value) => {
      const normal = attempt(() => textOf(normalizeKey(value as never)))
      return [value, normal === undefined ? [] : spelling?.(normal) ?? []].flat()
    })
  }
}

function textOf (value: unknown): string | undefined {
  if (typeof value === 'string') return value
  return typeof value === 'bigint' || Number.isFinite(value) ? String(value) : undefined
}

/** The ids of the keys that print as this text. */
function idsOf (text: string): string[] {
  const id = keyId(text, ANY_LENGTH)
  return [id, ...spellingsOf(id)]
}

function attempt<T> (action: () => T): T | undefined {
  try {
    return action()
  } catch {
    return undefined
  }
}
