// The checks for the settings of the HTTP side.
import type { FastifyRequest } from 'fastify'
import {
  callable, checkOptions, duration, flag, invalid, isRecord, names, satisfying, type Check, type Checked
} from '../util/options.js'
import { CacheControl } from './cache-control.js'
import type { ResponseOptions } from './types.js'

type TagsOption = ResponseOptions['tags']

const BARE_DIRECTIVES = new Set([
  'public', 'private', 'no-cache', 'no-store', 'no-transform', 'must-revalidate', 'proxy-revalidate',
  'must-understand', 'immutable'
])
const TIMED_DIRECTIVE = /^(max-age|s-maxage|stale-while-revalidate|stale-if-error)=\d+$/i
const HEADER_NAME = /^[\w!#$%&'+.^`|~-]+$/

function isDirective (text: string): boolean {
  return BARE_DIRECTIVES.has(text.toLowerCase()) || TIMED_DIRECTIVE.test(text)
}

const seconds: Check<number> = (given, place) => {
  const amount = duration(given, place)
  if (amount === Infinity) throw invalid(place, given, "a finite number of seconds, or text such as '5m'")
  const hasUnit = typeof given === 'string' && /[a-z]/i.test(given)
  return Math.floor(hasUnit ? amount / 1000 : amount)
}

const headerNames: Check<readonly string[]> = (given, place) => {
  const headers = names(given, place)
  if (!headers.every((name) => HEADER_NAME.test(name))) throw invalid(place, given, 'an array of header names')
  return headers.map((name) => name.toLowerCase())
}

const tags: Check<TagsOption> = (given, place) => {
  return typeof given === 'function' ? given as TagsOption : names(given, place)
}

const HTTP = {
  privacy: satisfying<string>(
    (given) => typeof given === 'string' && given.split(/ *, */).every(isDirective),
    "'public', 'private', 'no-cache' or 'no-store', perhaps with further Cache-Control directives after commas"
  ),
  expiresIn: seconds,
  serverExpiresIn: seconds
}

const partition = callable<(request: FastifyRequest) => unknown>('(request) => string')

const http: Check<CacheControl> = (given, { owner, option }) => {
  return new CacheControl(checkOptions(given, HTTP, owner, option))
}

const RESPONSE = { vary: headerNames, query: names, ignoreQuery: names, tags, shared: flag, partition }

export type ResponseSettings = Checked<typeof RESPONSE>

export const HTTP_CHECKS = { http, cacheStatus: flag, partition }

export const response: Check<ResponseSettings | false> = (given, place) => {
  if (typeof given === 'boolean') return given && {}
  if (!isRecord(given)) throw invalid(place, given, `true, false or { ${Object.keys(RESPONSE).join(', ')} }`)
  return checkOptions(given, RESPONSE, place.owner, place.option)
}
