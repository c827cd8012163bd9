import { hash } from 'node:crypto'

const OURS = '"asc-'

export function etagOf (body: string | Buffer): string {
  return `${OURS}${hash('sha256', body, 'base64url').slice(0, 22)}"`
}

export function isOurs (tag: string): boolean {
  return tag.startsWith(OURS)
}

/** The tag without its `W/`, since `If-None-Match` compares weakly. */
export function opaque (tag: string): string {
  return tag.startsWith('W/') ? tag.slice(2) : tag
}

/** The tags of an `If-None-Match` header. Unquoted ones count too, because `reply.etag` makes such. */
export function tagsIn (header: string): string[] {
  return header.match(/(?:W\/)?"[^"]*"|[^\s,]+/g)?.map(opaque) ?? []
}

export function matches (header: string, etag: string): boolean {
  return header === etag || header.trim() === '*' || tagsIn(header).includes(opaque(etag))
}
