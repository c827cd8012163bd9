// Registers @fastify/awilix and @fastify/caching where the app has not.
import { fastifyAwilixPlugin } from '@fastify/awilix'
import fastifyCaching from '@fastify/caching'
import { createContainer, type AwilixContainer } from 'awilix'
import type { FastifyInstance, FastifyPluginCallback } from 'fastify'
import fp from 'fastify-plugin'
import { fail, ignore } from '../util/errors.js'

const AWILIX_NAMES = ['awilixManager', 'diContainer', 'diScope']
const CACHING_NAMES = ['cache', 'cacheSegment', 'etagMaxLife']
const CACHING_REPLY_NAMES = ['etag', 'expires']

type Method = (this: FastifyInstance, ...args: unknown[]) => unknown

export async function registerAwilix (fastify: FastifyInstance, given: AwilixContainer | undefined): Promise<void> {
  const container = given ?? createContainer({ strict: true })
  // It gets to start and close the container. request-scope.ts does its work for requests.
  const withoutScopes: FastifyPluginCallback = (instance, _options, done) => {
    const addHook = (name: string, hook: unknown): unknown => {
      return name === 'onRequest' ? instance : (instance.addHook as Method).call(instance, name, hook)
    }
    const host = hostOf(instance, { addHook, decorateRequest: ignore })
    ;(fastifyAwilixPlugin as FastifyPluginCallback<object>)(host, { container, disposeOnResponse: false }, done)
  }
  await fastify.register(fp(withoutScopes, { name: '@fastify/awilix' }))
  refuseLater(fastify, '@fastify/awilix', AWILIX_NAMES, true)
}

/** `false` if the app has registered @fastify/caching, or uses one of its names for something else. */
export function hasRoomForCaching (fastify: FastifyInstance): boolean {
  if (CACHING_NAMES.some((name) => fastify.hasDecorator(name))) return false
  return !CACHING_REPLY_NAMES.some((name) => fastify.hasReplyDecorator(name))
}

export async function registerCaching (fastify: FastifyInstance, cache: object): Promise<void> {
  // It gets to decorate, but not to add its hooks. http/remembered-tags.ts does their work.
  const withoutHooks: FastifyPluginCallback = (instance, _options, done) => {
    fastifyCaching(hostOf(instance, { addHook: ignore }), { cache: cache as never }, done)
  }
  await fastify.register(fp(withoutHooks, { name: '@fastify/caching' }))
  refuseLater(fastify, '@fastify/caching', [...CACHING_NAMES, ...CACHING_REPLY_NAMES], false)
}

/** The instance with some methods replaced. What a plugin sets on it, such as its mark, lands on the instance. */
function hostOf (instance: FastifyInstance, replaced: Record<string | symbol, unknown>): FastifyInstance {
  return new Proxy(instance, {
    get (_instance, name) {
      const member: unknown = Object.hasOwn(replaced, name) ? replaced[name] : Reflect.get(instance, name)
      return typeof member === 'function' ? member.bind(instance) : member
    }
  })
}

/**
 * Registering either plugin a second time throws where nothing catches it, and hangs the boot. So its decorators are
 * turned away here, and the boot fails with advice. The first of `names` is the first that the plugin adds.
 */
function refuseLater (fastify: FastifyInstance, plugin: string, names: readonly string[], inChildren: boolean): void {
  let again = false
  for (const method of ['decorate', 'decorateRequest', 'decorateReply'] as const) {
    const original = fastify[method] as Method
    const guarded: Method = function (...args) {
      const isGuarded = inChildren || this === fastify
      const isPluginsName = again ? names.includes(args[0] as string) : args[0] === names[0]
      if (!isGuarded || !isPluginsName) return original.apply(this, args)
      again = true
      return this
    }
    Object.assign(fastify, { [method]: guarded })
  }
  fastify.addHook('onReady', async () => {
    if (!again) return
    throw fail(
      'ASC_ERR_REGISTRATION',
      `ascPlugin has registered ${plugin}, and then it was registered again (or "${names[0]}" was decorated). ` +
      `Register ${plugin} before ascPlugin`
    )
  })
}
