// The query as keys and tags have it. Its text is part of the stored format.
import { decode, splitUrl } from './urls.js'

/** A route's `response.query` and `response.ignoreQuery`. */
export class QueryRule {
  private readonly ignored: readonly string[][]

  constructor (readonly counted: readonly string[] | undefined, ignored: readonly string[] = []) {
    this.ignored = ignored.map((pattern) => pattern.split('*'))
  }

  counts ({ name, root }: Parameter): boolean {
    const covers = (listed: string): boolean => listed === name || listed === root || name.startsWith(`${listed}[`)
    if (this.counted?.some(covers) === false) return false
    return !this.ignored.some((parts) => parts.length === 1 ? covers(parts[0] as string) : hasParts(name, parts))
  }
}

interface Parameter {
  readonly pair: string
  readonly name: string
  /** Parsers such as qs read `filter[a]`, `filter.a` and `[filter]` into `filter`. */
  readonly root: string
}

/** Whether the name is these parts with anything between them. */
function hasParts (name: string, parts: readonly string[]): boolean {
  const first = parts[0] as string
  const last = parts.at(-1) as string
  let from = first.length
  for (const part of parts.slice(1, -1)) {
    const found = name.indexOf(part, from)
    if (found < 0) return false
    from = found + part.length
  }
  return name.startsWith(first) && name.endsWith(last) && from <= name.length - last.length
}

function plainText (encoded: string): string {
  return decode(encoded.replaceAll('+', ' '))
}

function parametersOf (query: string, rule: QueryRule | undefined): Parameter[] {
  const parameters = query.split('&').filter((pair) => pair !== '').map((pair) => {
    const name = plainText(pair.split('=', 1)[0] as string)
    return { pair, name, root: /[^[\].]+/.exec(name)?.[0] ?? '' }
  })
  return rule === undefined ? parameters : parameters.filter((parameter) => rule.counts(parameter))
}

function compare (one: string, other: string): number {
  return Number(one > other) - Number(one < other)
}

/** The parameters that count, sorted by name. Those of one name keep their order, which a handler can see. */
export function sortQuery (query: string, rule: QueryRule | undefined): string {
  if (rule === undefined && !query.includes('&')) return query
  const sorted = parametersOf(query, rule).sort((one, other) => compare(one.root, other.root))
  return sorted.map(({ pair }) => pair).join('&')
}

/** The path, and the query as `sortQuery` leaves it. */
export function sortUrl (url: string, rule: QueryRule | undefined): string {
  if (!url.includes('?')) return url
  const [path, query] = splitUrl(url)
  const sorted = sortQuery(query, rule)
  return sorted === '' ? path : `${path}?${sorted}`
}

/** One text for all the spellings of a query. For an ordinary one it is that of `sortQuery`. */
export function normalQuery (query: string, rule: QueryRule | undefined): string {
  const encode = (text: string): string => encodeURIComponent(Buffer.from(text).toString())
  const sorted = parametersOf(query, rule).sort((one, other) => compare(one.name, other.name))
  return sorted.map(({ pair, name }) => `${encode(name)}=${encode(plainText(pair.replace(/^[^=]*=?/, '')))}`).join('&')
}
