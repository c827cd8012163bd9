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

/** The path, and the query as `sortQuery` leaves it. */
export function sortUrl (url: string, counted: readonly string[] | undefined): string {
  if (!url.includes('?')) return url
  const [path, query] = splitUrl(url)
  const sorted = sortQuery(query, counted)
  return sorted === '' ? path : `${path}?${sorted}`
}

/** Without the scheme and host that an absolute URL has. */
export function localUrl (url: string): string {
  return url.replace(/^https?:\/\/[^/?#]*\/?/i, '/')
}

function decoded (text: string): string {
  try {
    return decodeURIComponent(text)
  } catch {
    return text
  }
}

/** The parameters that count, sorted by name. Those of one name keep their order, which a handler can see. */
export function sortQuery (query: string, counted: readonly string[] | undefined): string {
  if (counted === undefined && !query.includes('&')) return query
  const parameters = query.split('&').filter((pair) => pair !== '').map((pair) => {
    const name = decoded((pair.split('=', 1)[0] as string).replaceAll('+', ' '))
    // Parsers such as qs read `filter[a]`, `filter.a` and `[filter]` into `filter`.
    return { pair, name, root: /[^[\].]+/.exec(name)?.[0] ?? '' }
  })
  return parameters
    .filter(({ name, root }) => counted === undefined || counted.some((one) => one === name || one === root || name.startsWith(`${one}[`)))
    .sort((a, b) => a.root < b.root ? -1 : a.root > b.root ? 1 : 0)
    .map(({ pair }) => pair)
    .join('&')
}

type Spelling = Partial<Record<'caseSensitive' | 'ignoreTrailingSlash' | 'ignoreDuplicateSlashes' | 'useSemicolonDelimiter', boolean>>

/** Gives one text for all the spellings of a path that the app's router takes for the same. */
export function pathNormalizer ({ initialConfig }: FastifyInstance): (path: string) => string {
  const sources = [initialConfig, (initialConfig as { routerOptions?: Spelling }).routerOptions ?? {}] as Spelling[]
  const is = (option: keyof Spelling, value: boolean): boolean => sources.some((source) => source[option] === value)
  return (path) => {
    let normal = decoded(localUrl(path).split(is('useSemicolonDelimiter', true) ? /[;#]/ : '#', 1)[0] as string)
    if (is('ignoreDuplicateSlashes', true)) normal = normal.replace(/\/+/g, '/')
    if (normal.endsWith('/') && is('ignoreTrailingSlash', true)) normal = normal.slice(0, -1)
    return is('caseSensitive', false) ? normal.toLowerCase() : normal
  }
}
