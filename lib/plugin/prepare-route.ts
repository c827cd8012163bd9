// Joins a route to the cache at its first request. One that the plugin did not see declared is compiled only then.
import type { FastifyReply, FastifyRequest } from 'fastify'
import { fail } from '../util/errors.js'
import { contextOf as routeContextOf, type RouteContext } from '../http/internals.js'
import { kState, stateOf } from '../http/request-state.js'
import { Route } from '../http/route.js'
import { compile, kDeclared, type Compiled, type Declared } from './compile-route.js'
import { RequestViews } from './request-views.js'

interface Prepared extends Compiled {
  readonly route: Route
}

const STRUCTURAL = [
  'layers', 'partition', 'namespace', 'version', 'get', 'getMany', 'normalizeKey', 'follows', 'caches'
]

/** The state of a request, which the first to need it makes. */
export function viewsOf (request: FastifyRequest, reply: FastifyReply): RequestViews {
  const known = stateOf(request)
  if (known !== undefined) return known as RequestViews
  const { route, bindings } = prepare(routeContextOf(request))
  const views = new RequestViews(request, reply, route, bindings)
  ;(request as { [kState]?: RequestViews })[kState] = views
  return views
}

const prepared = new WeakMap<RouteContext, Prepared>()
let unseen = 0

function prepare (routeContext: RouteContext): Prepared {
  let known = prepared.get(routeContext)
  if (known === undefined) {
    const declared = (routeContext.config as { [kDeclared]?: Declared })[kDeclared]
    const compiled = declared?.compiled ?? compileLate(routeContext)
    known = { ...compiled, route: new Route(routeContext, compiled.settings) }
    prepared.set(routeContext, known)
  }
  return known
}

/**
 * An instance that has not served such a route yet does not know of its layers or its responses, and would leave them
 * out of an invalidation. That is harmless only while nothing is shared between instances.
 */
function compileLate ({ server, schema, config: { url, method = '', asc } }: RouteContext): Compiled {
  // Its constraints are not to be had any more, so it shares its responses with no other route.
  const constraints = { unseen: ++unseen }
  const methods = url === undefined ? [] : method
  const declared = { server, url: url ?? '', method: methods, constraints, options: asc }
  const compiled = compile({ ...declared, bothSlashes: url === server.prefix, schemaOf: () => schema })
  const isStructural = STRUCTURAL.some((name) => Object.hasOwn(asc ?? {}, name))
  const othersMustKnow = isStructural || compiled.settings.response !== undefined
  if (!othersMustKnow || !compiled.context.installation.registry.sharesData) return compiled
  throw fail(
    'ASC_ERR_REGISTRATION',
    `route ${String(method)} ${url} was declared before ascPlugin had loaded, too early for its cache settings. ` +
    'Write "await app.register(ascPlugin, …)" before it'
  )
}
