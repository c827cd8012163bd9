// Which properties of Fastify's and Node's objects are the same for all requests with one key, or shape no response.
import { IncomingMessage } from 'node:http'
import { Kind, type Name } from './spy.js'

/** The symbols of the language and of Node, and those under which Fastify, this package and tracers keep their own. */
const MACHINERY = /^(Symbol\.|nodejs\.|fastify\.|fastify-asc\.)|\botel\b|opentelemetry/i

/** The descriptions of the symbols that Node keeps on a request: of HTTP/1, and of HTTP/2. */
const OF_MESSAGES = new Set([
  ...Object.getOwnPropertySymbols(new IncomingMessage(null as never)).map(({ description }) => description),
  ...namesOf('state headers proxySocket rawHeaders rawTrailers stream trailers aborted')
])

function namesOf (list: string): Set<Name> {
  return new Set(list.split(/\s+/))
}

function ignoring (list: string): (name: Name) => boolean {
  // Promises and `JSON.stringify` ask any object for these two.
  const names = namesOf(`then toJSON ${list}`)
  return (name) => typeof name === 'string' ? names.has(name) : MACHINERY.test(name.description ?? '')
}

function ignoringInternals (pattern: RegExp, list: string): (name: Name) => boolean {
  const isListed = ignoring(list)
  return (name) => isListed(name) || (typeof name === 'string' ? pattern.test(name) : OF_MESSAGES.has(name.description))
}

export const REQUEST = new Kind({
  ignores: ignoring(`log server routeOptions is404 method host hostname port additionalHeaders requestContext
    sessionStore`),
  quiet: namesOf('routeOptions method host hostname port signal url originalUrl headers socket ip ips protocol')
})

export const REPLY = new Kind({
  // The last four are methods that the cache listens in on.
  ignores: ignoring('log server routeOptions request raw sent statusCode mediaType header removeHeader hijack send'),
  quiet: namesOf('hijack getHeader hasHeader getHeaders'),
  calls: namesOf('getHeader hasHeader getHeaders')
})

export const RAW = new Kind({
  ignores: ignoringInternals(/^_?(readable|writable)/, `method aborted complete upgrade statusCode statusMessage
    joinDuplicateHeaders closed destroyed errored trailers trailersDistinct rawTrailers isLightMyRequest domain log
    _events _eventsCount _maxListeners _consuming _dumped _lightMyRequest _read _construct`),
  quiet: namesOf('headers headersDistinct connection _read _destroy _dump setTimeout')
})

/** For an object that is nothing but data: the headers, or the store of @fastify/request-context. */
export const RECORD = new Kind({ ignores: ignoring(''), showsValues: true })

const isOfRawReply = ignoringInternals(/^(_|writable)/, `outputData outputSize destroyed chunkedEncoding shouldKeepAlive
  sendDate finished socket maxRequestsOnConnectionReached useChunkedEncodingByDefault strictContentLength statusCode
  statusMessage log connection domain req`)

/**
 * Node works on the raw reply all the time, so only what somebody has added to it is watched, such as `locals`. An
 * accessor in the place of one of Node's own fields would slow down the sending of all later responses.
 */
export const RAW_REPLY = new Kind({
  ignores: (name) => typeof name === 'symbol' || isOfRawReply(name),
  ownDataOnly: true
})

/** Data that is new in each request, or holds too much of it. Pages divided by it would never be asked for again. */
export const NEVER_SHARED = namesOf(`request:id raw:id reply:cspNonce reply:elapsedTime raw:rawHeaders
  raw:headersDistinct request:socket raw:socket raw:connection raw:client raw:stream header:* sent:*`)
