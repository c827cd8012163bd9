// Makes a reply that of a cached page.
import type { FastifyReply } from 'fastify'
import type { Outcome } from '../../cache/read/outcome.js'
import type { Policy } from '../../cache/settings/policy.js'
import type { Item } from '../../data/item.js'
import { now } from '../../util/clock.js'
import { CacheControl } from '../cache-control.js'
import { cacheStatus } from '../cache-status.js'
import { pageBody } from '../page-body.js'
import type { RequestState } from '../request-state.js'
import { addVary, namesIn } from '../vary.js'
import type { OwnHeaders, Page } from './page.js'

/** The `http` settings that pages have stored as their directives. There are as many as apps have settings. */
const controls = new Map<string, CacheControl>()

/** The body waits in `state.response`. */
export function present (state: RequestState, outcome: Outcome, policy: Policy): void {
  const { reply, route } = state
  const item = outcome.item as Item
  const { status, headers, http, age = 0 } = item.value as Page
  reply.code(status)
  const cacheControl = setHeaders(reply, headers)
  const time = now()
  const shown = { kept: pageBody(item, route), http: http === null ? undefined : controlFor(http), cacheControl }
  state.response?.show(shown, cacheStatus(outcome, policy, time), age + Math.floor((time - item.loadedAt) / 1000))
}

/** Returns the `Cache-Control` among them. */
export function setHeaders (reply: FastifyReply, headers: OwnHeaders): string | undefined {
  let cacheControl: string | undefined
  // V8 is slow to iterate over frozen arrays.
  for (let index = 0; index < headers.length; index++) {
    const { 0: name, 1: value } = headers[index] as OwnHeaders[number]
    if (name === 'cache-control') cacheControl = value?.toString()
    if (value === null) reply.removeHeader(name)
    else if (name === 'vary') addVary(reply, namesIn(value))
    else reply.header(name, typeof value === 'string' ? value : [...value])
  }
  return cacheControl
}

function controlFor (directives: string): CacheControl {
  const control = controls.get(directives) ?? new CacheControl({ privacy: directives || undefined })
  controls.set(directives, control)
  return control
}
