// The hit path: decides whether the cache may answer a request, and answers it if memory has its page.
import type { FastifyRequest } from 'fastify'
import { BYPASS } from '../cache-status.js'
import { hasUser } from '../credentials.js'
import { run } from '../handler.js'
import type { Handler } from '../internals.js'
import type { RequestState } from '../request-state.js'
import { ResponseState } from '../response-state.js'
import type { Answerer } from '../route.js'
import { shortened } from './key.js'
import { Lookups } from './lookups.js'
import { ReadyPage } from './present.js'
import type { Refreshes } from './refresh.js'
import type { RoutePlan } from './route-plan.js'

export class ResponseRoute implements Answerer {
  private readonly lookups: Lookups

  constructor (private readonly plan: RoutePlan, private readonly refreshes: Refreshes) {
    this.lookups = new Lookups(plan, refreshes)
  }

  answer (state: RequestState, handler: Handler): unknown {
    const { plan } = this
    const { request, reply } = state
    if (!state.isRead) return run(state, handler)
    const partition = plan.partitionOf?.(request)
    const key = plan.keys.keyFor(request, partition)
    const response = state.response = new ResponseState(plan.vary, partition !== undefined)
    if (this.bypasses(request, key)) {
      response.bypass(BYPASS)
      return run(state, handler)
    }
    const refresh = this.refreshes.claim(request, key)
    if (refresh !== undefined) return this.lookups.refresh({ state, handler, partition, key }, refresh)

    const id = shortened(key)
    const item = plan.handle.memoryItem(id)
    if (item === undefined) return this.lookups.read({ state, handler, partition, key }, id)
    const outcome = { item, tier: plan.policy.front?.tier }
    const ready = ReadyPage.find(item, plan)
    if (ready?.isSurelyFor(reply) !== true) return this.lookups.check({ state, handler, partition, key }, id, outcome)
    ready.present(state, outcome, plan.policy)
    reply.send()
    return undefined
  }

  /** Also says why. */
  private bypasses (request: FastifyRequest, key: string): boolean {
    const { vouched, notices, policy } = this.plan
    const { headers } = request
    const credentials = vouched ? undefined : credentialsOf(request, headers)
    if (credentials !== undefined) notices.notStored('credentials', credentials)
    else if (headers.upgrade?.toLowerCase() === 'websocket') notices.notStored('form', 'answers a WebSocket handshake')
    else if (key.length > policy.maxKeyLength) notices.notStored('long', String(policy.maxKeyLength))
    else return false
    return true
  }
}

function credentialsOf (request: FastifyRequest, headers: FastifyRequest['headers']): string | undefined {
  if (headers.authorization !== undefined) return 'an Authorization header'
  if (headers.cookie !== undefined) return 'a Cookie header'
  return hasUser(request) ? 'a "user"' : undefined
}
