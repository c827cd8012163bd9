import { fail, show } from '../../util/errors.js'
import type { Call } from '../call.js'
import { keyId, withoutPartition } from '../../data/keys.js'

/** The values that a `getMany` loader returned, one for each call. `reordered`: it has sorted the array that it was given. */
export function inKeyOrder (result: unknown, calls: readonly Call[], reordered: boolean, owner: string): readonly unknown[] {
  const refuse = (problem: string): Error => fail('ASC_ERR_BATCH_RESULT', `${owner}: getMany ${problem}`)
  if (result instanceof Map) return fromMap(result, calls, refuse)
  if (!Array.isArray(result) || result.length !== calls.length) {
    const given = Array.isArray(result) ? `${result.length} values` : show(result)
    throw refuse(`returned ${given} for ${calls.length} keys; expected one value for each key, in their order, or a Map`)
  }
  if (reordered) throw refuse('reordered its keys and returned an array, whose order is then unclear. Sort a copy, or return a Map')
  return result
}

function fromMap (result: ReadonlyMap<unknown, unknown>, calls: readonly Call[], refuse: (problem: string) => Error): unknown[] {
  const { policy } = calls[0] as Call
  const ids = calls.map(({ id }) => withoutPartition(id))
  const asked = new Set(ids)
  const byId = new Map<string, unknown>()
  const unasked = new Map<string, unknown>()
  for (const [key, value] of result) {
    const id = keyId(key, policy)
    if (asked.has(id)) byId.set(id, value)
    else if (typeof key !== 'object') unasked.set(String(key), key)
  }
  // A route's parameters are text and a database's ids often numbers, and every row would seem to be missing.
  const twin = calls.find(({ key }, index) => typeof key !== 'object' && !byId.has(ids[index] as string) && unasked.has(String(key)))
  if (twin !== undefined) throw refuse(`was asked for ${show(twin.key)} and returned a Map with ${show(unasked.get(String(twin.key)))}, which is another key`)
  return ids.map((id) => byId.get(id))
}
