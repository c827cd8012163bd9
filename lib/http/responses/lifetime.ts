// How long a response may be kept: by its route, and by its handler's own headers as RFC 9111 has a shared cache read
// them.
import type { FastifyReply } from 'fastify'
import { says } from '../cache-control.js'
import { headerIn, type OwnHeaders } from './page.js'

export interface Lifetime {
  /** In milliseconds. `undefined` where the route's `ttl` holds. */
  readonly ttl: number | undefined
  /** The handler's own `Age`, in seconds. */
  readonly age: number
  readonly neverStale: boolean
}

export interface RouteTimes {
  readonly ttl: number
  readonly notFoundTtl: number | undefined
}

export function lifetimeOf (reply: FastifyReply, headers: OwnHeaders, route: RouteTimes): Lifetime {
  const control = headerIn(headers, 'cache-control')
  const notFoundTtl = reply.statusCode === 404 ? route.notFoundTtl : undefined
  const longest = notFoundTtl ?? route.ttl
  const age = secondsIn(String(reply.getHeader('age')))
  const stated = statedLife(control, headerIn(headers, 'expires'), reply.getHeader('date'))
  const left = Math.max(0, (stated ?? longest) - age * 1000)
  return {
    ttl: left < longest ? left : notFoundTtl,
    age,
    neverStale: notFoundTtl !== undefined || forbidsStale(control)
  }
}

/** The header by which a response has no time left, as its author wrote it. */
export function limitingHeader (reply: FastifyReply, headers: OwnHeaders): string {
  const parts = ['cache-control', 'expires'].map((name) => [name, headerIn(headers, name)])
  const stated = [...parts, ['age', reply.getHeader('age')]].filter(([, value]) => value !== undefined)
  return stated.map(([name, value]) => `${name}: ${value}`).join('; ')
}

function statedLife (control: string | undefined, expires: string | undefined, date: unknown): number | undefined {
  if (says(control, 'no-cache')) return 0
  const seconds = directiveIn(control, 's-maxage') ?? directiveIn(control, 'max-age')
  if (seconds !== undefined) return secondsIn(seconds) * 1000
  if (expires === undefined) return undefined
  // An `Expires` that is no date, such as "0", lies in the past.
  const until = /[a-z]/i.test(expires) ? Date.parse(expires) : NaN
  return Number.isNaN(until) ? 0 : until - (Date.parse(String(date)) || Date.now())
}

function forbidsStale (control: string | undefined): boolean {
  const has = (directive: string): boolean => directiveIn(control, directive) !== undefined
  if (has('must-revalidate') || has('proxy-revalidate')) return true
  return has('s-maxage') && !has('stale-while-revalidate') && !has('stale-if-error')
}

/** The directive's value, which is empty if it has none. */
function directiveIn (control: string | undefined, directive: string): string | undefined {
  for (const part of control?.toLowerCase().split(',') ?? []) {
    const [name, value = ''] = part.split('=')
    if (name?.trim() === directive) return value.trim()
  }
  return undefined
}

/** What makes no sense counts as 0. */
function secondsIn (text: string): number {
  return Math.min(Number(/^"?(\d+)"?$/.exec(text)?.[1] ?? 0), 2 ** 31)
}
