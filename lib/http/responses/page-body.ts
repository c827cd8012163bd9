// The kept body of a cached response.
import type { Item } from '../../data/item.js'
import { Kept, keptFor, unpooled } from '../body.js'
import type { RouteTraits } from '../request-state.js'
import type { Page } from './page.js'

/** For an item whose value is a page. */
export function pageBody (item: Item, { variants }: RouteTraits): Kept {
  const known = keptFor(item, variants.verbatim)
  if (known !== undefined) return known
  const { body, binary, etag } = item.value as Page
  if (body === null || !binary) return new Kept(body ?? undefined, etag).keepWith(item, variants.verbatim, 0)
  const decoded = Buffer.from(body, 'base64')
  const bytes = item.attach === undefined ? decoded : unpooled(decoded)
  return new Kept(bytes, etag).keepWith(item, variants.verbatim, bytes.length)
}

/** Gives the item of a page that was just stored the `Kept.draft` of its response, which may be compressed already. */
export function keepDraft (draft: Kept | undefined, item: Item | undefined, { variants }: RouteTraits): void {
  const page = item?.value as Page | undefined
  if (draft === undefined || item === undefined || page?.etag !== draft.etag || page.body === null) return
  if (keptFor(item, variants.verbatim) !== undefined) return
  if (!page.binary) draft.shareText(page.body)
  draft.keepWith(item, variants.verbatim, page.binary ? Buffer.byteLength(page.body, 'base64') : 0)
}
