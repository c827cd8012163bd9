// What travels over pub/sub. The first letter tells the kind:
//
//   i<epoch> <count> ["<sender>","<scope>","<signature>","key",<id>]   an invalidation; or "tags",[…] or "all"
//   b<epoch> <count> <time>                                            the echo of this instance's own heartbeat
//   w<key>, r<key>                                                     a lease ended: with a write, or released unused
//
// Objects may follow in an invalidation's array: {"keys":[…]} for the exact keys, and {"dependents":"…"} for more of
// the signature. What comes before them must be safe for a release that does not read them.
import { spellingsOf } from '../../data/keys.js'
import type { BulkChange, Change } from '../../data/store.js'

export interface Notice {
  readonly sender: string
  readonly scope: string
  /** The scopes of the dependent caches that the sender clears too, with spaces between them. */
  readonly signature: string
  readonly change: BulkChange
}

export type Message =
  /** Without a notice it is of a form that this version does not know. */
  | { readonly kind: 'invalidation', readonly epoch: string, readonly count: number, readonly notice?: Notice }
  | { readonly kind: 'beat', readonly epoch: string, readonly count: number, readonly sentAt: number }
  | { readonly kind: 'wake', readonly key: string, readonly released: boolean }

export function encodeNotice ({ sender, scope, signature, change }: Notice, recorded: readonly string[] = []): string {
  const dependents = recorded.length === 0 ? [] : [{ dependents: recorded.join(' ') }]
  return JSON.stringify([sender, scope, signature, ...encodeChange(change), ...dependents])
}

/** The notice of a clear of tags, up to where the first tag goes. */
export function openingOfTagsNotice (sender: string, scope: string): string {
  return encodeNotice({ sender, scope, signature: '', change: { kind: 'tags', tags: [] } }).slice(0, -2)
}

/** In a message, a change of kind "key" stands for the key in all its spellings, since that is what `clear` drops. */
export function abbreviate (change: BulkChange): BulkChange {
  if (change.kind === 'key') return spellingsOf(change.id).length === 0 ? change : { kind: 'keys', ids: [change.id] }
  if (change.kind !== 'keys') return change
  const [id = '', ...others] = change.ids
  const spellings = spellingsOf(id)
  const areSpellings = others.length === spellings.length && spellings.every((other) => others.includes(other))
  return areSpellings ? { kind: 'key', id } : change
}

/** The opposite of `abbreviate`. */
export function expand (change: BulkChange): BulkChange {
  if (change.kind === 'tags' || change.kind === 'all') return change
  const ids = change.kind === 'key' ? [change.id, ...spellingsOf(change.id)] : change.ids
  return ids.length === 1 ? { kind: 'key', id: ids[0] as string } : { kind: 'keys', ids }
}

function encodeChange (change: BulkChange): unknown[] {
  switch (change.kind) {
    case 'key': return ['key', change.id]
    case 'tags': return ['tags', change.tags]
    case 'all': return ['all']
    case 'keys': {
      const [first = ''] = change.ids
      const spellings = spellingsOf(first)
      const isOneKey = change.ids.every((id) => id === first || spellings.includes(id))
      return [...isOneKey ? ['key', first] : ['all'], { keys: change.ids }]
    }
  }
}

/** Returns `undefined` for text that no version of this layer sent. */
export function decodeMessage (text: string): Message | undefined {
  const released = text.startsWith('r')
  if (released || text.startsWith('w')) return { kind: 'wake', key: text.slice(1), released }
  const [head, letter, epoch, count] = /^([ib])(\d+) (\d+) /.exec(text) ?? []
  if (head === undefined || epoch === undefined) return undefined
  const rest = text.slice(head.length)
  if (letter === 'i') return { kind: 'invalidation', epoch, count: Number(count), notice: decodeNotice(rest) }
  const sentAt = Number(rest)
  return Number.isFinite(sentAt) ? { kind: 'beat', epoch, count: Number(count), sentAt } : undefined
}

function decodeNotice (text: string): Notice | undefined {
  try {
    const [sender, scope, signature, kind, ...rest] = JSON.parse(text) as unknown[]
    const change = decodeChange(kind, rest[0])
    if (!isText(sender) || !isText(scope) || !isText(signature) || change === undefined) return undefined
    const keys = extra(rest, 'keys')
    const dependents = extra(rest, 'dependents')
    return {
      sender,
      scope,
      signature: isText(dependents) ? joinScopes(signature, dependents) : signature,
      change: areTexts(keys) ? { kind: 'keys', ids: keys } : change
    }
  } catch {
    return undefined
  }
}

function decodeChange (kind: unknown, subject: unknown): Change | undefined {
  if (kind === 'all') return { kind }
  if (kind === 'key' && isText(subject)) return { kind, id: subject }
  if (kind === 'tags' && areTexts(subject)) return { kind, tags: subject }
  return undefined
}

function extra (parts: readonly unknown[], name: string): unknown {
  const holder = parts.find((part) => typeof part === 'object' && part !== null && Object.hasOwn(part, name))
  return (holder as Record<string, unknown> | undefined)?.[name]
}

function joinScopes (...lists: string[]): string {
  return [...new Set(lists.join(' ').trim().split(' '))].sort().join(' ')
}

function isText (part: unknown): part is string {
  return typeof part === 'string'
}

function areTexts (part: unknown): part is string[] {
  return Array.isArray(part) && part.every(isText)
}
