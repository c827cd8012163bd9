import type { FastifyRequest } from 'fastify'
import type { Handle } from '../../cache/handle.js'
import type { Policy } from '../../cache/settings/policy.js'
import type { RequestState } from '../request-state.js'
import type { Handler } from '../internals.js'
import type { Fits } from './fit.js'
import type { PageKeys } from './key.js'
import type { Notices } from './notices.js'
import type { WatchedRoute } from './reads/watch.js'

/** What is settled at boot about a route that caches its response. */
export interface RoutePlan extends WatchedRoute {
  readonly policy: Policy
  readonly handle: Handle
  /** The same pages without the stale windows. */
  readonly freshHandle: Handle
  readonly keys: PageKeys
  readonly fits: Fits
  readonly notices: Notices
  /** Whether it says `shared: true`. */
  readonly sameForAll: boolean
  /** Unset unless it is stated. */
  readonly notFoundTtl: number | undefined
  readonly partitionOf: ((request: FastifyRequest) => string) | undefined
  /** The app's own function behind `partitionOf`. */
  readonly partitionSetting: unknown
  /** The tags that a response has by its route and URL. */
  tagsFor (request: FastifyRequest): string[]
}

/** One request that the cache may answer. */
export interface Asker {
  readonly state: RequestState
  readonly handler: Handler
  readonly partition: string | undefined
  /** The route's key for it, under which the first page of its URL is filed. */
  readonly key: string
}
