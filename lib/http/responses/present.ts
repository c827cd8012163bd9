// Makes a reply that of a cached page.
import type { FastifyReply } from 'fastify'
import type { Outcome } from '../../cache/read/outcome.js'
import type { Policy } from '../../cache/settings/policy.js'
import type { Item } from '../../data/item.js'
import { now } from '../../util/clock.js'
import type { Kept } from '../body.js'
import { CacheControl } from '../cache-control.js'
import { cacheStatus } from '../cache-status.js'
import type { RequestState, RouteTraits } from '../request-state.js'
import type { Shown } from '../response-state.js'
import { addVary, namesIn } from '../vary.js'
import { removeRawHeader } from './changes.js'
import { pageBody } from './page-body.js'
import { headerIn, type OwnHeaders, type Page } from './page.js'
import { Snapshot } from './reads/snapshot.js'
import type { RoutePlan } from './route-plan.js'

/** The `http` settings that pages have stored as their directives. There are as many as apps have settings. */
const controls = new Map<string, CacheControl>()

/** A page in the form that is quickest to send. It is kept with the page's memory entry. */
export class ReadyPage implements Shown {
  readonly kept: Kept
  readonly http: CacheControl | undefined
  readonly cacheControl: string | undefined
  private readonly status: number
  private readonly age: number
  private readonly contentType: string | undefined
  private readonly otherHeaders: OwnHeaders

  constructor (item: Item, route: RouteTraits, private readonly snapshot?: Snapshot) {
    const { status, headers, http, age = 0 } = item.value as Page
    this.kept = pageBody(item, route)
    this.http = http === null ? undefined : controlFor(http)
    this.cacheControl = headerIn(headers, 'cache-control')
    this.status = status
    this.age = age
    const type = headers.find(([name, value]) => name === 'content-type' && typeof value === 'string')
    this.contentType = type?.[1] as string | undefined
    this.otherHeaders = headers.filter((header) => header !== type)
  }

  static find (item: Item, plan: RoutePlan): ReadyPage | undefined {
    return item.attached?.(plan) as ReadyPage | undefined
  }

  /** For a page that has just been found right for this request. */
  static keep (item: Item, plan: RoutePlan, { reply, route }: RequestState): ReadyPage {
    const { fit } = item.value as Page
    const snapshot = fit === undefined || item.attach === undefined ? undefined : Snapshot.take(fit.reads, reply)
    const ready = new ReadyPage(item, route, snapshot)
    if (ready.kept.lasts) item.attach?.(plan, ready, snapshot?.size ?? 0)
    return ready
  }

  /** Whether the request is known to be one that the page is right for. */
  isSurelyFor (reply: FastifyReply): boolean {
    return this.snapshot?.matches(reply) === true
  }

  /** Sets the status and the headers. The body waits in `state.response`. */
  present ({ reply, headers, response }: RequestState, outcome: Outcome, policy: Policy): void {
    reply.code(this.status)
    if (this.contentType !== undefined) headers.fields['content-type'] = this.contentType
    setHeaders(reply, this.otherHeaders)
    const time = now()
    const age = this.age + Math.floor((time - (outcome.item as Item).loadedAt) / 1000)
    response?.show(this, cacheStatus(outcome, policy, time), age)
  }
}

export function setHeaders (reply: FastifyReply, headers: OwnHeaders): void {
  // V8 is slow to iterate over frozen arrays.
  for (let index = 0; index < headers.length; index++) {
    const { 0: name, 1: value } = headers[index] as OwnHeaders[number]
    if (value === null) removeRawHeader(reply.removeHeader(name), name)
    else if (name === 'vary') addVary(reply, namesIn(value))
    else reply.header(name, typeof value === 'string' ? value : [...value])
  }
}

function controlFor (directives: string): CacheControl {
  const control = controls.get(directives) ?? new CacheControl({ privacy: directives || undefined })
  controls.set(directives, control)
  return control
}
