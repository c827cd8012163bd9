// Keeps versions apart in a store that knows nothing of them. They share one entry for each key, so that each one's
// clears reach the others.
//
// An entry of a version is stored with a `ttl` of 0, which no cache without a version serves. Its last tag has the
// version and the real `ttl`.
import type { Entry } from '../../data/store.js'

const LETTER = 'v'

export function withVersion (entry: Entry, version: string): Entry {
  return { ...entry, ttl: 0, tags: [...entry.tags, `${LETTER}${entry.ttl} ${version}`] }
}

/** The entry as it was before `withVersion`, or `undefined` if it is of another version. */
export function ofVersion<E extends Entry> (entry: E, version: string | undefined): E | undefined {
  const last = entry.tags.at(-1)
  if (last?.startsWith(LETTER) !== true) return version === undefined ? entry : undefined
  const space = last.indexOf(' ')
  if (last.slice(space + 1) !== version) return undefined
  return { ...entry, ttl: Number(last.slice(1, space)), tags: entry.tags.slice(0, -1) }
}
