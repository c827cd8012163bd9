import type { FastifyRequest } from 'fastify'
import { callable, checkOptions, duration, flag, invalid, isRecord, names, satisfying, type Check, type Checked } from '../util/options.js'
import { CacheControl } from './cache-control.js'
import type { ResponseOptions } from './types.js'

const DIRECTIVE = /^(public|private|no-cache|no-store|no-transform|must-revalidate|proxy-revalidate|must-understand|immutable|(max-age|s-maxage|stale-while-revalidate|stale-if-error)=\d+)$/i

const seconds: Check<number> = (given, place) => {
  const amount = duration(given, place)
  if (amount === Infinity) throw invalid(place, given, "a finite number of seconds, or text such as '5m'")
  return Math.floor(/[a-z]/i.test(String(given)) && typeof given === 'string' ? amount / 1000 : amount)
}

const HTTP = {
  privacy: satisfying<string>(
    (given) => typeof given === 'string' && given.split(/ *, */).every((directive) => DIRECTIVE.test(directive)),
    "'public', 'private', 'no-cache' or 'no-store', perhaps with further Cache-Control directives after commas"
  ),
  expiresIn: seconds,
  serverExpiresIn: seconds
}

const partition = callable<(request: FastifyRequest) => unknown>('(request) => string')

const RESPONSE = {
  vary: ((given, place) => {
    const headers = names(given, place)
    if (!headers.every((name) => /^[\w!#$%&'+.^`|~-]+$/.test(name))) throw invalid(place, given, 'an array of header names')
    return headers.map((name) => name.toLowerCase())
  }) satisfies Check<readonly string[]>,
  query: names,
  ignoreQuery: names,
  tags: ((given, place) => typeof given === 'function' ? given as (request: FastifyRequest) => readonly string[] : names(given, place)) satisfies Check<ResponseOptions['tags']>,
  shared: flag,
  partition
}

export type ResponseSettings = Checked<typeof RESPONSE>

export const HTTP_CHECKS = {
  http: ((given, { owner, option }) => new CacheControl(checkOptions(given, HTTP, owner, option))) satisfies Check<CacheControl>,
  cacheStatus: flag,
  partition
}

export const response: Check<ResponseSettings | false> = (given, place) => {
  if (typeof given === 'boolean') return given && {}
  if (!isRecord(given)) throw invalid(place, given, 'true, false or { vary, query, ignoreQuery, tags, shared, partition }')
  return checkOptions(given, RESPONSE, place.owner, place.option)
}
