// Joins the plugin to Fastify's lifecycle. The outermost registration does this for all the contexts within it.
import type { FastifyInstance, FastifyReply, FastifyRequest, HookHandlerDoneFunction as Done } from 'fastify'
import { describeEarly } from '../http/headers.js'
import { noteOptions } from '../http/other-hooks.js'
import { kState } from '../http/request-state.js'
import { cachedGet } from '../http/values/cached-get.js'
import { compile, kDeclared, type Declared } from './compile-route.js'
import { contextOf } from './context.js'
import { viewsOf } from './prepare-route.js'
import type { Registry } from './registry.js'

export function addHooks (fastify: FastifyInstance, registry: Registry): void {
  const declared: Declared[] = []
  fastify.decorateRequest(kState, null)
  fastify.decorateReply('cachedGet', replyCachedGet)

  fastify.addHook('onRoute', function (this: FastifyInstance, route) {
    const { url, method, constraints, config } = route
    const bothSlashes = route.routePath === '' && (route.prefixTrailingSlash ?? 'both') === 'both'
    // A later hook may still give the route another schema.
    const schemaOf = (): typeof route.schema => route.schema
    const declaration = { server: this, url, method, constraints, options: config?.asc, bothSlashes, schemaOf }
    route.config = { ...config, [kDeclared]: declaration } as typeof config
    noteOptions(route)
    declared.push(declaration)
  })
  // Only now is it certain which context a route belongs to: the plugin may be registered there after the route.
  fastify.addHook('onReady', async () => {
    try {
      for (const route of declared.splice(0)) route.compiled = compile(route)
      await registry.ready()
    } catch (error) {
      await registry.close()
      throw error
    }
  })
  fastify.addHook('onRequest', beginRequest)
  fastify.addHook('onSend', describeEarlyReply)
  fastify.addHook('onClose', () => registry.close())
}

function replyCachedGet (this: FastifyReply, first: unknown, second: unknown, options: unknown): Promise<never> {
  try {
    return cachedGet(viewsOf(this.request, this), first, second, options) as Promise<never>
  } catch (error) {
    return Promise.reject(error)
  }
}

function beginRequest (request: FastifyRequest, reply: FastifyReply, done: Done): void {
  viewsOf(request, reply)
  done()
}

/** For a reply from a hook that runs before the plugin's own. A route drops this hook once it has its own. */
function describeEarlyReply (request: FastifyRequest, reply: FastifyReply, _payload: unknown, done: Done): void {
  describeEarly(request, reply, contextOf(request.server)?.shared.http)
  done()
}
