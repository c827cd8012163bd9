// Compiles each route's settings once: at boot, or at the first request for a route that the plugin did not see declared.
import type { FastifyInstance } from 'fastify'
import { fail } from '../util/errors.js'
import { invalid } from '../util/options.js'
import { overlay } from '../cache/settings/settings.js'
import { says } from '../http/cache-control.js'
import type { RouteContext } from '../http/internals.js'
import { ResponseRoute } from '../http/responses/cached-route.js'
import { Route, type RouteSettings } from '../http/route.js'
import type { ResponseSettings } from '../http/settings.js'
import type { Bindings } from './bindings.js'
import { contextOf, type Context } from './context.js'
import { parseLevel, type PluginSettings } from './level.js'

export const kDeclared = Symbol('fastify-asc.route')

/** A route as it was declared. */
export interface Declared {
  readonly server: FastifyInstance
  readonly url: string
  readonly method: string | readonly string[]
  readonly constraints: Record<string, unknown> | undefined
  readonly options: unknown
  compiled?: Compiled
}

interface Compiled {
  readonly context: Context
  readonly bindings: Bindings
  readonly settings: RouteSettings
}

export interface Prepared extends Compiled {
  readonly route: Route
}

const STRUCTURAL = ['layers', 'partition', 'namespace', 'get', 'getMany', 'caches']

export function compile ({ server, url, method, constraints, options }: Declared): Compiled {
  const context = contextOf(server) as Context
  const { binder, resolve, responses, rememberedTags } = context.installation
  const label = `route ${String(method)} ${url}`
  const where = { label, prefix: server.prefix, url, constraints: identityOf(undefined, constraints) }
  const level = options === undefined ? undefined : parseLevel(options === false ? { response: false } : options, where, resolve)
  const shared = overlay(context.shared, level?.settings ?? {})
  const changesCaches = level !== undefined && (level.caches.size > 0 || Object.keys(level.settings).length > 0)
  const bindings = changesCaches ? binder.bind(context.bindings, level, shared, context.cradle) : context.bindings

  const wanted = level?.response ?? context.response
  const reads = [method].flat().some((one) => one === 'GET' || one === 'HEAD')
  const response = wanted === undefined || wanted === false || !reads
    ? undefined
    : new ResponseRoute(responses, responses.addRoute(url, shared, wanted), {
      shared: says(level?.settings.http?.open, 'public'),
      ...wanted,
      partition: partitionOf(wanted, shared, label),
      identity: identityOf(shared.namespace, constraints)
    })
  const guarded = [...bindings.values()].some(({ settings }) => settings.partition !== undefined || settings.scope === 'request') || context.disposesPerRequest
  return { context, bindings, settings: { http: shared.http, cacheStatus: shared.cacheStatus, responses, response, rememberedTags, guarded } }
}

function partitionOf (response: ResponseSettings, { partition }: PluginSettings, owner: string): PluginSettings['partition'] {
  if (response.partition === undefined || partition === undefined) return response.partition ?? partition
  throw invalid({ owner, option: 'response.partition' }, response.partition, 'none, because the route has a "partition" already, which cannot be dropped')
}

function identityOf (namespace: string | undefined, constraints: Declared['constraints'] = {}): string {
  const parts = Object.entries(constraints).map(([name, value]) => `${name}=${value instanceof RegExp ? String(value) : JSON.stringify(value)}`)
  return parts.length === 0 && namespace === undefined ? '' : JSON.stringify([namespace, ...parts.sort()])
}

const prepared = new WeakMap<RouteContext, Prepared>()
let unseen = 0

export function prepare (routeContext: RouteContext): Prepared {
  let known = prepared.get(routeContext)
  if (known === undefined) {
    const compiled = (routeContext.config as { [kDeclared]?: Declared })[kDeclared]?.compiled ?? compileLate(routeContext)
    known = { ...compiled, route: new Route(routeContext, compiled.settings) }
    prepared.set(routeContext, known)
  }
  return known
}

/**
 * An instance that has not served such a route yet does not know of its layers or its responses, and would leave them out
 * of an invalidation. That is harmless only while nothing is shared between instances.
 */
function compileLate ({ server, config: { url, method = '', asc } }: RouteContext): Compiled {
  // Its constraints are not to be had any more, so it shares its responses with no other route.
  const compiled = compile({ server, url: url ?? '', method: url === undefined ? [] : method, constraints: { unseen: ++unseen }, options: asc })
  const structural = compiled.settings.response !== undefined || STRUCTURAL.some((name) => Object.hasOwn(asc ?? {}, name))
  if (structural && compiled.context.installation.registry.sharesData) {
    throw fail('ASC_ERR_REGISTRATION', `route ${String(method)} ${url} was declared before ascPlugin had loaded, too early for its cache settings. Write "await app.register(ascPlugin, …)" before it`)
  }
  return compiled
}
