import { keyOf, spellingsOf } from '../../data/keys.js'
import type { BulkChange, Ref } from '../../data/store.js'

/** A change on its way to the stores. One that was made in this process has its users' keys at hand, in `refs`. */
export type Invalidation = BulkChange & { readonly refs?: readonly Ref[] }

export function keyChange (ref: Ref): Invalidation {
  return { kind: 'key', id: ref.id, refs: [ref] }
}

/** Clears these keys, and their other spellings: a row is often read by the text in a URL and cleared by its number. */
export function changeWithSpellings (refs: readonly Ref[]): Invalidation {
  const ids = new Set(refs.map(({ id }) => id))
  for (const { id } of refs) {
    for (const spelling of spellingsOf(id)) ids.add(spelling)
  }
  return ids.size === 1 ? keyChange(refs[0] as Ref) : { kind: 'keys', ids: [...ids], refs }
}

/** The ids that a change names. None for a change of tags or of everything. */
export function idsOf (change: BulkChange): readonly string[] {
  if (change.kind === 'key') return [change.id]
  return change.kind === 'keys' ? change.ids : []
}

/** The keys of a change: those that somebody named, and those that only spell one of them otherwise. */
export function keysOf (change: Invalidation): { named: Ref[], spellings: Ref[] } {
  const given = new Map(change.refs?.map((ref) => [ref.id, ref]))
  const guessed = new Set<string>()
  const named: Ref[] = []
  const spellings: Ref[] = []
  for (const id of idsOf(change)) {
    const ref = given.get(id)
    const isNamed = change.refs === undefined ? !guessed.has(id) : ref !== undefined
    if (isNamed) named.push(ref ?? refOf(id))
    else spellings.push(refOf(id))
    if (isNamed && change.refs === undefined) spellingsOf(id).forEach((spelling) => guessed.add(spelling))
  }
  return { named, spellings }
}

export function refOf (id: string): Ref {
  return { id, get key () { return keyOf(id) } }
}
