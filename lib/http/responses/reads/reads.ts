// A read names one thing that a handler took from its request, as `<source>:<name>`. A page lists its reads, and fits
// any request that has the same values for them. Reads and their text are part of the stored format.
//
//   header:accept-language   a request header
//   query:page               a query parameter, on a route whose key leaves some out
//   request:params           a property of the request; likewise reply:, raw:, rawReply: and context:
//   request:@name            the same, for the symbols with that description
//   sent:x-tenant            a header that a hook has set on the reply
//   service:tenant           what a hook has left in request.diScope
//   services:                the names of all such
//   partition:inbox          the request's partition of a cache
import type { FastifyReply, FastifyRequest } from 'fastify'
import { hasSerializer, headerFieldsOf, serializerOf } from '../../internals.js'
import { stateOf } from '../../request-state.js'
import { nameOfKnown } from './known-objects.js'
import { serviceNames, serviceValue } from './services.js'
import type { Name } from './spy.js'
import { textOf, textOfFlat } from './text.js'

export type Source =
  'header' | 'query' | 'request' | 'reply' | 'raw' | 'rawReply' | 'context' | 'sent' | 'service' | 'services' |
  'partition'

/** Stands for a value that cannot be compared. No page has it. */
const UNKNOWN = '?'
/** A front cache deals with these itself, so `Vary` has no use for them. */
const NOT_FOR_VARY = /^(host|range|if-.*|x-asc-refresh)$/
const HEADER_NAME = /^[a-z\d_!#$%&'+.^`|~-]+$/

export function readOf (source: Source, name: Name): string {
  return typeof name === 'string' ? `${source}:${name}` : `${source}:@${name.description}`
}

export function partsOf (read: string): [source: Source, name: string] {
  const colon = read.indexOf(':')
  return [read.slice(0, colon) as Source, read.slice(colon + 1)]
}

/** Whether the value comes from the URL, unless a hook has changed it. */
export function isParsed (read: string): boolean {
  return read === 'request:params' || read === 'request:query' || read.startsWith('query:')
}

/** The request headers among the reads, for `Vary`. */
export function headersIn (reads: readonly string[]): string[] {
  const names = reads.filter((read) => read.startsWith('header:')).map((read) => partsOf(read)[1])
  return names.filter((name) => HEADER_NAME.test(name) && !NOT_FOR_VARY.test(name))
}

/** A read as the app's author would know it. */
export function describeRead (read: string): string {
  const [source, name] = partsOf(read)
  const property = name.startsWith('@') ? `[Symbol(${name.slice(1)})]` : `.${name}`
  switch (source) {
    case 'header': return name === '*' ? 'all the request headers at once' : `the request header "${name}"`
    case 'sent': return name === '*' ? 'all the reply headers at once' : `the reply header "${name}"`
    case 'query': return `request.query${property}`
    case 'raw': return `request.raw${property}`
    case 'rawReply': return `reply.raw${property}`
    case 'context': return `"${name}" in the request context`
    case 'service': return `"${name}", which a hook left in request.diScope`
    case 'services': return 'request.diScope'
    default: return source + property
  }
}

/** The store of @fastify/request-context for the request that is being handled. */
export function contextStoreOf ({ server }: FastifyRequest): object | undefined {
  return (server as { requestContext?: { getStore?: () => object | undefined } }).requestContext?.getStore?.()
}

/** What a read finds in this request. */
export function valueOf (read: string, reply: FastifyReply): unknown {
  const { 0: source, 1: name } = partsOf(read)
  return valueAt(source, name, reply)
}

export function valueAt (source: Source, name: string, reply: FastifyReply): unknown {
  const { request } = reply
  switch (source) {
    case 'header': return headerOf(request, name)
    case 'query': return propertyOf(request.query, name)
    case 'request': return name === 'params' ? request.params : propertyOf(request, name)
    case 'reply': return propertyOf(reply, name)
    case 'raw': return propertyOf(request.raw, name)
    case 'rawReply': return propertyOf(reply.raw, name)
    case 'context': return propertyOf(contextStoreOf(request), name)
    case 'sent': return reply.getHeader(name)?.toString()
    case 'service': return serviceValue(request, name)
    case 'services': return serviceNames(request)
    case 'partition': return partitionIn(request, name)
  }
}

/** `undefined` if the value cannot be compared. */
export function textOfValue (read: string, value: unknown, reply: FastifyReply): string | undefined {
  if (typeof value === 'string') return JSON.stringify(value)
  if (value === undefined) return 'undefined'
  return (isParsed(read) ? textOfFlat(value) : undefined) ?? textOfAny(value, reply)
}

function textOfAny (value: unknown, reply: FastifyReply): string | undefined {
  try {
    return textOf(value, (object) => nameOfKnown(object, reply))
  } catch {
    return undefined
  }
}

/** What hooks have decided about the reply that Fastify itself reads as it sends. Nearly always empty. */
export function presetOf (reply: FastifyReply): string {
  const { statusCode } = reply.raw
  const type = headerFieldsOf(reply)['content-type']
  const serializer = hasSerializer(reply) ? String(serializerOf(reply)) : null
  if (statusCode === 200 && type === undefined && serializer === null) return ''
  return `${JSON.stringify([statusCode, type, serializer])}\n`
}

/** The preset, and then the value of each read in this request, one a line. */
export function textOfReads (reads: readonly string[], reply: FastifyReply): string {
  let text = presetOf(reply)
  // V8 is slow to iterate over frozen arrays.
  for (let index = 0; index < reads.length; index++) text += `${textOfRead(reads[index] as string, reply)}\n`
  return text
}

function textOfRead (read: string, reply: FastifyReply): string {
  try {
    return textOfValue(read, valueOf(read, reply), reply) ?? UNKNOWN
  } catch {
    return UNKNOWN
  }
}

function partitionIn (request: FastifyRequest, cache: string): string | undefined {
  try {
    return stateOf(request)?.view(cache).partitionId
  } catch {
    // The request has none, and its handler will say so.
    return undefined
  }
}

/** A hook or a validator may have laid other headers over those of the raw request. */
function headerOf ({ headers, raw }: FastifyRequest, name: string): unknown {
  const value = Object.hasOwn(headers, name) ? headers[name] : undefined
  if (headers === raw.headers) return value
  const sent = Object.hasOwn(raw.headers, name) ? raw.headers[name] : undefined
  return sent === value ? value : { sent, value }
}

function propertyOf (owner: unknown, name: string): unknown {
  if (typeof owner !== 'object' || owner === null) return undefined
  if (!name.startsWith('@') || name in owner) return Reflect.get(owner, name)
  const values: unknown[] = []
  for (let holder: object | null = owner; holder !== null; holder = Object.getPrototypeOf(holder)) {
    for (const symbol of Object.getOwnPropertySymbols(holder)) {
      if (`@${symbol.description}` === name) values.push(Reflect.get(owner, symbol))
    }
    if (values.length > 0) return values.length === 1 ? values[0] : values
  }
  return undefined
}
