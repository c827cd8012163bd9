// Stores know one kind of tag. Users' tags, partitions and dependencies on other caches all become such tags here, each
// kind with its own first letter so that no text of a user's can pass for another.
//
// A dependency is "d", its source's scope, a space, and what in the source it depends on: "k" and a key's id, one of
// that entry's own tags, "*" for `clearAll`, or "+" for any change. "v" and the source's `version` is never cleared,
// and only tells which version was read.
import { fail, show } from '../util/errors.js'
import type { BulkChange } from './store.js'

export const NO_TAGS: readonly string[] = Object.freeze([])

export function checkTags (tags: unknown, maxLength: number): readonly string[] {
  if (!Array.isArray(tags)) {
    throw fail('ASC_ERR_INVALID_TAG', `The tags are ${show(tags)}; expected an array of strings`)
  }
  for (const tag of tags) {
    if (typeof tag !== 'string' || tag === '' || tag.length > maxLength) {
      const expected = `a non-empty string within maxKeyLength (${maxLength})`
      throw fail('ASC_ERR_INVALID_TAG', `A tag is ${show(tag)}; expected ${expected}`)
    }
  }
  return tags
}

export function userTag (tag: string, partition?: string): string {
  return partition === undefined ? 't' + tag : 'q' + JSON.stringify([partition, tag])
}

export function isUserTag (tag: string): boolean {
  return tag.startsWith('t')
}

export function partitionTag (partition: string): string {
  return 'p' + partition
}

export function urlTag (url: string): string {
  return 'u' + url
}

/** `false` for a tag that only entries of another partition can have. */
export function mayApplyIn (tag: string, partition: string | undefined): boolean {
  if (tag.startsWith('p')) return tag.slice(1) === partition
  return !tag.startsWith('q') || tag.startsWith(`q[${JSON.stringify(partition)},`)
}

/** An entry in a partition answers to its tags both across the cache and within the partition. */
export function entryTags (tags: readonly string[], partition: string | undefined): string[] {
  const everywhere = tags.map((tag) => userTag(tag))
  if (partition === undefined) return everywhere
  return [...everywhere, ...tags.map((tag) => userTag(tag, partition)), partitionTag(partition)]
}

/** What the tags of one invalidation, which are all of one kind, stand for. */
export function describeTags (tags: readonly string[]): { kind: string, tags?: string[], partition?: string } {
  const texts = tags.map((tag) => tag.slice(1))
  switch (tags[0]?.[0]) {
    case 't': return { kind: 'tags', tags: texts }
    case 'p': return { kind: 'all', partition: texts[0] }
    case 'u': return { kind: 'url' }
    case 'q': {
      const pairs = texts.map((text) => JSON.parse(text) as [string, string])
      return { kind: 'tags', tags: pairs.map(([, tag]) => tag), partition: pairs[0]?.[0] }
    }
    default: return { kind: 'dependency' }
  }
}

const KEY = 'k'
const ALL = '*'
const ANY = '+'
const VERSION = 'v'
/** Stands for the tags of a missing row, which nobody knows. Every clear of users' tags names it. */
export const ABSENT = '?'

function dependency (scope: string, tag: string): string {
  return `d${scope} ${tag}`
}

/** The scope of the cache that a dependency's tag points to. `undefined` for any other tag. */
export function sourceOf (tag: string): string | undefined {
  return tag.startsWith('d') ? tag.slice(1, tag.indexOf(' ')) : undefined
}

/** The scopes of the caches that an entry with these tags was built from. */
export function sourcesOf (tags: readonly string[]): readonly string[] {
  if (tags.length === 0) return NO_TAGS
  return [...new Set(tags.flatMap((tag) => sourceOf(tag) ?? []))]
}

/** Whether the change is one of another cache, on its way to what was built from that. */
export function isDependencyChange (change: BulkChange): boolean {
  return change.kind === 'tags' && change.tags.every((tag) => sourceOf(tag) !== undefined)
}

/** What a dependency's tag says of its source: one of its keys, one of its partitions, its version, or none. */
export function subjectOf (tag: string): { isKey: boolean, tellsVersion: boolean, partition: string | undefined } {
  const subject = tag.slice(tag.indexOf(' ') + 1)
  const partition = subject.startsWith('p') ? subject.slice(1) : undefined
  const tellsVersion = subject.startsWith(VERSION) || subject === ALL
  return { isKey: subject.startsWith(KEY), tellsVersion, partition }
}

/** The tag of an entry that was built from this cache, if that has a version. */
export function builtFromVersion ({ scope, version }: { scope: string, version: string | undefined }): string[] {
  return version === undefined ? [] : [dependency(scope, VERSION + version)]
}

/** The versions of the cache `scope` that an entry is known to be built from. `undefined` is the lack of one. */
export function versionsRead (scope: string, tags: readonly string[]): Array<string | undefined> {
  const start = dependency(scope, VERSION)
  const versions = tags.filter((tag) => tag.startsWith(start)).map((tag) => tag.slice(start.length))
  return versions.length === 0 && tags.includes(dependency(scope, ALL)) ? [undefined] : versions
}

/** The tags of an entry that was built from the entry `id` of the cache `scope`. */
export function dependingOn (scope: string, id: string, tags: readonly string[]): string[] {
  return [KEY + id, ALL, ...tags].map((tag) => dependency(scope, tag))
}

export function dependingOnKey (scope: string, id: string): string {
  return dependency(scope, KEY + id)
}

export function dependingOnTag (scope: string, tag: string): string {
  return dependency(scope, tag)
}

/** The one tag of an entry that any change to the cache `scope` clears. */
export function dependingOnAll (scope: string): string {
  return dependency(scope, ANY)
}

/** What a change to the cache `scope` means for the caches that depend on it. */
export function forDependents (scope: string, change: BulkChange): { kind: 'tags', tags: string[] } {
  return { kind: 'tags', tags: [...subjectsOf(change), ANY].map((tag) => dependency(scope, tag)) }
}

function subjectsOf (change: BulkChange): readonly string[] {
  switch (change.kind) {
    case 'key': return [KEY + change.id]
    case 'keys': return change.ids.map((id) => KEY + id)
    case 'tags': return change.tags.some((tag) => /^[tq]/.test(tag)) ? [...change.tags, ABSENT] : change.tags
    case 'all': return [ALL]
  }
}
