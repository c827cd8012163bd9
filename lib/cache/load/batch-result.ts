// Gives each key of a batch its part of what the `getMany` loader returned: a value, `undefined`, or an `Error`.
import { isDeepStrictEqual, types } from 'node:util'
import { keyId, keyOf as keyFromId, type KeyLimits } from '../../data/keys.js'
import { fail, isError, reasonOf, show } from '../../util/errors.js'
import { looseForm, type BatchOrder, type Doubt } from './batch-order.js'

export interface BatchRules extends KeyLimits {
  readonly keyOf: ((value: never) => unknown) | undefined
  readonly normalizeKey: ((key: never) => unknown) | undefined
}

export interface Batch {
  /** The cache, for messages. */
  readonly owner: string
  readonly keys: readonly unknown[]
  /** The keys' ids, without their partition. */
  readonly ids: readonly string[]
  /** Whether the loader has sorted the array that it was given. */
  readonly reordered: boolean
  readonly rules: BatchRules
}

export interface BatchResult {
  /** In the order of the keys. */
  readonly values: readonly unknown[]
  /** The places of the keys whose value is unclear. A load of such a key alone tells. */
  readonly unclear?: ReadonlySet<number>
  readonly doubt?: Doubt
  /** Whether a row was taken for a key that it spells differently. */
  readonly respelt?: boolean
}

export function readBatch (batch: Batch, result: unknown, order: BatchOrder): BatchResult {
  if (types.isMap(result)) return { values: matchMap(batch, result) }
  if (!Array.isArray(result)) throw wrongShape(batch, result)
  if (batch.rules.keyOf !== undefined) return matchRows(batch, result)
  if (result.length === 0) return { values: result }
  if (result.length > batch.ids.length) throw wrongShape(batch, result)
  const doubt = order.doubt(batch.keys, result)
  if (doubt !== undefined) return { values: result, unclear: doubt.places, doubt }
  if (result.length < batch.ids.length) throw wrongShape(batch, result)
  if (batch.reordered) {
    const problem = 'reordered its keys and returned an array, whose order is then unclear'
    throw batchError(batch, `${problem}. Sort a copy, return a Map, or set keyOf`)
  }
  return { values: result }
}

function batchError ({ owner }: Batch, problem: string, cause?: unknown): Error {
  return fail('ASC_ERR_BATCH_RESULT', `${owner}: getMany ${problem}`, cause)
}

function wrongShape (batch: Batch, result: unknown): Error {
  const given = Array.isArray(result) ? `${result.length} values` : show(result)
  const expected = 'one value for each key, in their order, or a Map, or an array of rows with the option keyOf'
  return batchError(batch, `returned ${given} for ${batch.ids.length} keys; expected ${expected}`)
}

function matchMap (batch: Batch, result: ReadonlyMap<unknown, unknown>): unknown[] {
  const { ids, rules } = batch
  const byId = new Map<string, unknown>()
  for (const [key, value] of result) byId.set(idOf(key, rules), value)
  if (ids.some((id) => !byId.has(id))) refuseTwins(batch, byId)
  return ids.map((id) => byId.get(id))
}

/** A route's parameters are text and a database's ids often numbers, and every row would seem to be missing. */
function refuseTwins (batch: Batch, byId: ReadonlyMap<string, unknown>): void {
  const asked = new Set(batch.ids)
  const unasked = new Map([...byId.keys()].filter((id) => !asked.has(id)).map((id) => [printed(id), id]))
  if (unasked.size === 0) return
  for (const id of batch.ids) {
    const twin = byId.has(id) ? undefined : unasked.get(printed(id))
    if (twin === undefined) continue
    const problem = `was asked for ${show(keyFromId(id))} and returned a Map with ${show(keyFromId(twin))}`
    throw batchError(batch, `${problem}, which is another key. Set normalizeKey, or return the rows and set keyOf`)
  }
}

function matchRows (batch: Batch, rows: readonly unknown[]): BatchResult {
  const { ids } = batch
  const rowIds = Array.from(rows, (row) => isRow(row) ? idOfRow(batch, row) : undefined)
  const byId = indexRows(batch, rows, rowIds)
  if (ids.every((id) => byId.has(id))) return { values: ids.map((id) => byId.get(id)) }

  const byPrint = indexRows(batch, rows, rowIds.map((id) => id === undefined ? undefined : printed(id)))
  const values = ids.map((id) => byId.get(id) ?? byPrint.get(printed(id)))
  // An error does not say whose it is. And only the origin knows whether it takes 'ABC' for 'abc', or '007' for 7.
  const hasErrors = rows.some(isError)
  const looseIds = new Set([...byId.keys()].map((id) => printed(id, looseForm)))
  const isUnclear = (id: string, place: number): boolean => {
    return values[place] === undefined && (hasErrors || looseIds.has(printed(id, looseForm)))
  }
  const unclear = new Set(ids.flatMap((id, place) => isUnclear(id, place) ? [place] : []))
  if (ids.length > 1 || unclear.size === 0) return { values, unclear }
  if (hasErrors) return { values: [rows.find(isError)] }
  return rows.length === 1 ? { values: rows, respelt: true } : { values }
}

function isRow (value: unknown): boolean {
  return value !== undefined && value !== null && !isError(value)
}

/** A key that has two different rows gets an error: to keep either would lose the other without a word. */
function indexRows (
  batch: Batch, rows: readonly unknown[], names: ReadonlyArray<string | undefined>
): Map<string, unknown> {
  const problem = 'returned several rows to which keyOf gives the same key. For lists, return a Map of arrays'
  const index = new Map<string, unknown>()
  names.forEach((name, place) => {
    if (name === undefined || isError(index.get(name))) return
    const conflicts = index.has(name) && !isDeepStrictEqual(index.get(name), rows[place])
    index.set(name, conflicts ? batchError(batch, problem) : rows[place])
  })
  return index
}

function idOfRow (batch: Batch, row: unknown): string {
  try {
    const key = batch.rules.keyOf?.(row as never)
    // Before `normalizeKey` can turn it into NaN or 'undefined'.
    if (key === undefined || key === null) throw new Error(`it returned ${key}`)
    return idOf(key, batch.rules)
  } catch (error) {
    throw batchError(batch, `returned a row for which keyOf gives no key: ${reasonOf(error)}`, error)
  }
}

function idOf (key: unknown, rules: BatchRules): string {
  return keyId(rules.normalizeKey === undefined ? key : rules.normalizeKey(key as never), rules)
}

/** The same for keys that differ only in the types of their numbers, at any depth. `spell` is applied to each text. */
function printed (id: string, spell = (text: string) => text): string {
  return JSON.stringify(keyFromId(id), (_name, part: unknown) => {
    const isText = ['string', 'number', 'bigint'].includes(typeof part) || part instanceof URLSearchParams
    return isText ? spell(String(part)) : part
  })
}
