// What travels over pub/sub. The first letter tells the kind:
//
//   i<epoch> <count> ["<sender>","<scope>","<signature>","key",<id>]   an invalidation; or "tags",[…] or "all"
//   b<epoch> <count> <time>                                            the echo of this instance's own heartbeat
//   w<key>, r<key>                                                     a lease ended: with a write, or released unused
import type { Change } from '../../data/store.js'

export interface Notice {
  readonly sender: string
  readonly scope: string
  readonly signature: string
  readonly change: Change
}

export type Message =
  /** Without a notice it is of a form that this version does not know. */
  | { readonly kind: 'invalidation', readonly epoch: string, readonly count: number, readonly notice: Notice | undefined }
  | { readonly kind: 'beat', readonly epoch: string, readonly count: number, readonly sentAt: number }
  | { readonly kind: 'wake', readonly key: string, readonly released: boolean }

export function encodeNotice ({ sender, scope, signature, change }: Notice): string {
  const subject = change.kind === 'key' ? [change.id] : change.kind === 'tags' ? [change.tags] : []
  return JSON.stringify([sender, scope, signature, change.kind, ...subject])
}

/** Returns `undefined` for text that no version of this layer sent. */
export function decodeMessage (text: string): Message | undefined {
  if (text.startsWith('w') || text.startsWith('r')) return { kind: 'wake', key: text.slice(1), released: text.startsWith('r') }
  const [head, letter, epoch, count] = /^([ib])(\d+) (\d+) /.exec(text) ?? []
  if (head === undefined || epoch === undefined) return undefined
  const rest = text.slice(head.length)
  if (letter === 'i') return { kind: 'invalidation', epoch, count: Number(count), notice: decodeNotice(rest) }
  return Number.isFinite(Number(rest)) ? { kind: 'beat', epoch, count: Number(count), sentAt: Number(rest) } : undefined
}

function decodeNotice (text: string): Notice | undefined {
  try {
    const [sender, scope, signature, kind, subject] = JSON.parse(text) as unknown[]
    if (!isText(sender) || !isText(scope) || !isText(signature)) return undefined
    if (kind === 'all') return { sender, scope, signature, change: { kind } }
    if (kind === 'key' && isText(subject)) return { sender, scope, signature, change: { kind, id: subject } }
    if (kind === 'tags' && Array.isArray(subject) && subject.every(isText)) return { sender, scope, signature, change: { kind, tags: subject } }
  } catch {}
  return undefined
}

function isText (part: unknown): part is string {
  return typeof part === 'string'
}
