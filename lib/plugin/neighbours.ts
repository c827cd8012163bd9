// Registers @fastify/awilix and @fastify/caching where the app has not.
import { fastifyAwilixPlugin } from '@fastify/awilix'
import fastifyCaching from '@fastify/caching'
import { createContainer, type AwilixContainer } from 'awilix'
import type { FastifyInstance, FastifyPluginCallback } from 'fastify'
import fp from 'fastify-plugin'
import { fail, ignore } from '../util/errors.js'
import { LazyScope } from './lazy-scope.js'

const CACHING_NAMES = ['cache', 'cacheSegment', 'etagMaxLife']
const CACHING_REPLY_NAMES = ['etag', 'expires']

export async function registerAwilix (fastify: FastifyInstance, container: AwilixContainer = createContainer({ strict: true })): Promise<void> {
  const lazy = Object.create(container, { createScope: { value: () => new LazyScope(container) } })
  // Its own disposal needs an onResponse hook on every request, and misses those that are aborted.
  await fastify.register(fastifyAwilixPlugin, { container: lazy, disposeOnResponse: false })
  fastify.diContainer = container
  refuseLater(fastify, '@fastify/awilix', ['awilixManager', 'diContainer', 'diScope'], true)
}

/** `false` if the app has registered @fastify/caching, or uses one of its names for something else. */
export function hasRoomForCaching (fastify: FastifyInstance): boolean {
  return !CACHING_NAMES.some((name) => fastify.hasDecorator(name)) && !CACHING_REPLY_NAMES.some((name) => fastify.hasReplyDecorator(name))
}

export async function registerCaching (fastify: FastifyInstance, cache: object): Promise<void> {
  // It gets to decorate, but not to add its hooks. http/remembered-tags.ts does their work.
  const withoutHooks: FastifyPluginCallback = (instance, _options, done) => {
    const host = { decorate: instance.decorate.bind(instance), decorateReply: instance.decorateReply.bind(instance), addHook: ignore }
    fastifyCaching(host as unknown as FastifyInstance, { cache: cache as never }, done)
  }
  await fastify.register(fp(withoutHooks, { name: '@fastify/caching' }))
  refuseLater(fastify, '@fastify/caching', [...CACHING_NAMES, ...CACHING_REPLY_NAMES], false)
}

/**
 * Registering either plugin a second time throws where nothing catches it, and hangs the boot. So its decorators are
 * turned away here, and the boot fails with advice.
 */
function refuseLater (fastify: FastifyInstance, plugin: string, decorators: readonly string[], inChildren: boolean): void {
  let again = false
  for (const method of ['decorate', 'decorateRequest', 'decorateReply'] as const) {
    const original = fastify[method] as (this: FastifyInstance, ...args: unknown[]) => FastifyInstance
    Object.assign(fastify, {
      [method] (this: FastifyInstance, ...args: unknown[]) {
        const repeated = (this === fastify || (inChildren && (again || args[0] === decorators[0]))) && decorators.includes(args[0] as string)
        if (!repeated || (!again && args[0] !== decorators[0])) return original.apply(this, args)
        again = true
        return this
      }
    })
  }
  fastify.addHook('onReady', async () => {
    if (again) throw fail('ASC_ERR_REGISTRATION', `ascPlugin has registered ${plugin}, and then it was registered again (or "${decorators[0]}" was decorated). Register ${plugin} before ascPlugin`)
  })
}
