import { unescape } from 'node:querystring'
import type { FastifyInstance, FastifyRequest } from 'fastify'

export function splitUrl (url: string): [path: string, query: string] {
  const mark = url.indexOf('?')
  return mark < 0 ? [url, ''] : [url.slice(0, mark), url.slice(mark + 1)]
}

/** The URL as the client sent it, if `rewriteUrl` has changed it. */
export function originalUrlOf ({ raw }: FastifyRequest): string | undefined {
  const { originalUrl } = raw as { originalUrl?: string }
  return originalUrl === raw.url ? undefined : originalUrl
}

/** Without the scheme and host that an absolute URL has. */
export function localUrl (url: string): string {
  return url.startsWith('/') ? url : url.replace(/^https?:\/\/[^/?#]*\/?/i, '/')
}

/** Decodes the escapes, and leaves a "%" that starts none. */
export function decode (text: string): string {
  return text.includes('%') ? text.replace(/(%[\da-f]{2})+/gi, (escapes) => unescape(escapes)) : text
}

/** The router's options that make several paths one. */
export interface Spelling {
  readonly ignoresCase: boolean
  readonly ignoresTrailingSlash: boolean
  readonly ignoresDuplicateSlashes: boolean
  readonly endsAtSemicolon: boolean
}

export function spellingOf ({ initialConfig }: FastifyInstance): Spelling {
  const { routerOptions = {} } = initialConfig as { routerOptions?: object }
  const is = (option: string, value: boolean): boolean => {
    return Reflect.get(initialConfig, option) === value || Reflect.get(routerOptions, option) === value
  }
  return {
    ignoresCase: is('caseSensitive', false),
    ignoresTrailingSlash: is('ignoreTrailingSlash', true),
    ignoresDuplicateSlashes: is('ignoreDuplicateSlashes', true),
    endsAtSemicolon: is('useSemicolonDelimiter', true)
  }
}

/** For the paths of another app, whose router may have any options. */
export const EVERY_SPELLING: readonly Spelling[] = Array.from({ length: 16 }, (_, bits) => ({
  ignoresCase: (bits & 1) > 0,
  ignoresTrailingSlash: (bits & 2) > 0,
  ignoresDuplicateSlashes: (bits & 4) > 0,
  endsAtSemicolon: (bits & 8) > 0
}))

/** The part of a path that the router looks at, still encoded. */
export function routedPath (path: string, { endsAtSemicolon }: Spelling): string {
  return localUrl(path).split(endsAtSemicolon ? /[;#]/ : '#', 1)[0] as string
}

/** One text for all the spellings of a path that the router takes for the same. Part of the stored format. */
export function normalPath (path: string, spelling: Spelling): string {
  let normal = decode(routedPath(path, spelling))
  if (spelling.ignoresDuplicateSlashes) normal = normal.replace(/\/+/g, '/')
  if (spelling.ignoresTrailingSlash && normal.endsWith('/')) normal = normal.slice(0, -1)
  return spelling.ignoresCase ? normal.toLowerCase() : normal
}
