// Joins the plugin to Fastify's lifecycle. The outermost registration does this for all the contexts within it.
import type { AwilixContainer } from 'awilix'
import type { FastifyInstance, FastifyReply, FastifyRequest, HookHandlerDoneFunction } from 'fastify'
import { cachedGet } from '../http/values/cached-get.js'
import { stateOf, kState } from '../http/request-state.js'
import { describeEarly } from '../http/headers.js'
import { contextOf as routeContextOf } from '../http/internals.js'
import { noteOptions } from '../http/other-hooks.js'
import { bindScope } from './container.js'
import { contextOf, type Installation } from './context.js'
import { LazyScope } from './lazy-scope.js'
import { compile, kDeclared, prepare, type Declared } from './compile-route.js'
import { Visit } from './visit.js'

export function addHooks (fastify: FastifyInstance, { registry }: Installation): void {
  const declared: Declared[] = []
  fastify.decorateRequest(kState, null)
  fastify.decorateReply('cachedGet', function (this: FastifyReply, first: unknown, second: unknown, options: unknown): Promise<never> {
    try {
      return cachedGet(visitOf(this.request, this), first, second, options) as Promise<never>
    } catch (error) {
      return Promise.reject(error)
    }
  })

  fastify.addHook('onRoute', function (this: FastifyInstance, route) {
    const one = { server: this, url: route.url, method: route.method, constraints: route.constraints, options: route.config?.asc }
    route.config = { ...route.config, [kDeclared]: one } as typeof route.config
    noteOptions(route)
    declared.push(one)
  })
  // Only now is it certain which context a route belongs to: the plugin may be registered there after the route.
  fastify.addHook('onReady', async () => {
    try {
      for (const route of declared.splice(0)) route.compiled = compile(route)
    } catch (error) {
      await registry.close()
      throw error
    }
    await registry.ready()
  })
  fastify.addHook('onRequest', beginVisit)
  fastify.addHook('onSend', describeEarlyReply)
}

function visitOf (request: FastifyRequest, reply: FastifyReply): Visit {
  const known = stateOf(request)
  if (known !== undefined) return known as Visit
  const { route, bindings } = prepare(routeContextOf(request))
  return ((request as { [kState]?: Visit })[kState] = new Visit(request, reply, route, bindings))
}

function beginVisit (request: FastifyRequest, reply: FastifyReply, done: HookHandlerDoneFunction): void {
  const visit = visitOf(request, reply)
  const scope: unknown = request.diScope
  if (scope instanceof LazyScope) scope.bind(visit, adoptScope)
  else bindScope(request.diScope, visit, contextOf(request.server)?.local)
  done()
}

function adoptScope (scope: AwilixContainer, visit: Visit): void {
  bindScope(scope, visit, contextOf(visit.request.server)?.local)
  visit.whenOver(() => scope.dispose().catch((error: unknown) => visit.request.log.error({ err: error }, 'fastify-asc: disposing of the request\'s scope failed')))
}

/** For a reply from a hook that runs before the plugin's own. A route drops this hook once it has its own. */
function describeEarlyReply (request: FastifyRequest, reply: FastifyReply, _payload: unknown, done: HookHandlerDoneFunction): void {
  describeEarly(request, reply, contextOf(request.server)?.shared.http)
  done()
}
