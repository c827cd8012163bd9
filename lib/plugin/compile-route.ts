// Turns a route's `config.asc`, with the settings of its context, into its caches and its response cache.
import type { FastifyInstance, FastifySchema } from 'fastify'
import { invalid } from '../util/options.js'
import { assertCovered, type Followed } from '../cache/changes/settings.js'
import { overlay } from '../cache/settings/settings.js'
import { says } from '../http/cache-control.js'
import type { ResponseRoute } from '../http/responses/cached-route.js'
import { followsOfRoute, identityOfFollows } from '../http/responses/follows.js'
import type { RouteSettings } from '../http/route.js'
import type { ResponseSettings } from '../http/settings.js'
import type { Bindings } from './bindings.js'
import { contextOf, type Context } from './context.js'
import { hasLoader, parseLevel, type Level, type PluginSettings } from './level.js'

export const kDeclared = Symbol('fastify-asc.route')

/** A route as it was declared. */
export interface Declared {
  readonly server: FastifyInstance
  readonly url: string
  readonly method: string | readonly string[]
  readonly constraints: Record<string, unknown> | undefined
  readonly options: unknown
  /** Whether it answers with and without a trailing slash, as "/" under a prefix does. */
  readonly bothSlashes: boolean
  schemaOf (): FastifySchema | undefined
  compiled?: Compiled
}

export interface Compiled {
  readonly context: Context
  readonly bindings: Bindings
  readonly settings: RouteSettings
}

export function compile (route: Declared): Compiled {
  const context = contextOf(route.server) as Context
  const { binder, responses, rememberedTags, registry } = context.installation
  const level = levelOf(route, context)
  const shared = overlay(context.shared, level.settings)
  const ofCaches = wantedResponse(route, level, context) === undefined ? level : withoutFollowsOfResponses(level)
  const changesCaches = ofCaches.caches.size > 0 || Object.keys(ofCaches.settings).length > 0
  const bindings = changesCaches ? binder.bind(context, ofCaches, context.cradle) : context.bindings
  for (const engine of binder.takeDefined()) responses.draw(engine)

  const response = responseOf(route, level, shared, context)
  const guarded = context.disposesPerRequest || [...bindings.values()].some(({ settings }) => isPersonal(settings))
  const { http, cacheStatus } = shared
  const onlyReads = [route.method].flat().every(isReadMethod) && route.method.length > 0
  const writes = onlyReads || level.clearsUrl === false ? undefined : responses
  const settings = { http, cacheStatus, writes, response, rememberedTags, guarded, database: registry }
  return { context, bindings, settings }
}

function levelOf ({ server, url, method, constraints, options = {} }: Declared, { installation }: Context): Level {
  const label = `route ${String(method)} ${url}`
  const where = { label, prefix: server.prefix, url, constraints: identityOf(undefined, constraints) }
  return parseLevel(options === false ? { response: false } : options, where, installation.resolve)
}

function isReadMethod (method: string): boolean {
  return method === 'GET' || method === 'HEAD'
}

function isPersonal ({ partition, scope }: PluginSettings): boolean {
  return partition !== undefined || scope === 'request'
}

function wantedResponse (route: Declared, level: Level, context: Context): ResponseSettings | undefined {
  const wanted = level.response ?? context.response
  const reads = [route.method].flat().some(isReadMethod)
  return wanted === false || !reads ? undefined : wanted
}

/** On a route that caches its response, `follows` is about that, unless it stands beside a loader. */
function withoutFollowsOfResponses (level: Level): Level {
  const { follows, ...settings } = level.settings
  return hasLoader(settings) ? level : { ...level, settings }
}

/** Beside a loader, columns are about that loader's keys. A response that reads those keys depends on them anyway. */
function followsOfResponses (route: Declared, { settings: own }: Level, shared: PluginSettings): Followed[] {
  const stated = own.follows === undefined ? shared : own
  const follows = stated.follows ?? []
  return hasLoader(stated) ? follows.filter(({ column }) => column === undefined) : followsOfRoute(route.url, follows)
}

function responseOf (
  route: Declared,
  level: Level,
  shared: PluginSettings,
  context: Context
): ResponseRoute | undefined {
  const { server, url, method, constraints, bothSlashes } = route
  const { responses } = context.installation
  const stated = level.response !== undefined && level.response !== false
  const wanted = wantedResponse(route, level, context)
  if (wanted === undefined) {
    if (stated) responses.addUncacheable(String(method), url)
    return undefined
  }
  const follows = followsOfResponses(route, level, shared)
  if (follows.length > 0) assertCovered(level.label, follows, shared.changes)
  const isPublic = says(level.settings.http?.open, 'public')
  return responses.addRoute({
    server,
    url,
    schema: route.schemaOf(),
    bothSlashes,
    constrained: Object.keys(constraints ?? {}).length > 0,
    identity: identityOf(shared.namespace, constraints) + identityOfFollows(follows),
    settings: { ...shared, follows },
    response: { shared: isPublic, ...wanted, partition: partitionOf(wanted, shared, level.label) },
    stated
  })
}

function partitionOf (response: ResponseSettings, shared: PluginSettings, owner: string): PluginSettings['partition'] {
  if (response.partition === undefined || shared.partition === undefined) return response.partition ?? shared.partition
  const expected = 'none, because the route has a "partition" already, which cannot be dropped'
  throw invalid({ owner, option: 'response.partition' }, response.partition, expected)
}

function identityOf (namespace: string | undefined, constraints: Declared['constraints'] = {}): string {
  const parts = Object.entries(constraints).map(([name, value]) => {
    return `${name}=${value instanceof RegExp ? String(value) : JSON.stringify(value)}`
  })
  return parts.length === 0 && namespace === undefined ? '' : JSON.stringify([namespace, ...parts.sort()])
}
