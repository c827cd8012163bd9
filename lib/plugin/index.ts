import type { AwilixContainer } from 'awilix'
import type { FastifyInstance, FastifyPluginAsync } from 'fastify'
import fp from 'fastify-plugin'
import { fail } from '../util/errors.js'
import { Handle } from '../cache/handle.js'
import { invalid, isRecord } from '../util/options.js'
import type { LayerRegistry, LayerResolver } from '../data/layer-resolver.js'
import type { Cache } from '../cache/types.js'
import { RememberedTags } from '../http/remembered-tags.js'
import { Responses } from '../http/responses/index.js'
import { Binder } from './bindings.js'
import { layerRegistry } from './container.js'
import { Context, contextOf, kContext, type Installation } from './context.js'
import { facadeOf } from './facade.js'
import { addHooks } from './hooks.js'
import { parseLevel, type Level } from './level.js'
import { hasRoomForCaching, registerAwilix, registerCaching } from './neighbours.js'
import { registryOf } from './registry.js'
import type { AscPluginOptions } from './types.js'

/** What the plugin needs from the parts of the package that it does not import. */
export interface Parts {
  layerResolver (registry: LayerRegistry): LayerResolver
  toAbstractCache (cache: Cache): object
}

export function createPlugin (parts: Parts): FastifyPluginAsync<AscPluginOptions> {
  return fp(async function ascPlugin (fastify: FastifyInstance, options: AscPluginOptions): Promise<void> {
    const label = labelOf(fastify)
    // The last three are Fastify's own options for any plugin.
    const { container, prefix, logLevel, logSerializers, ...settings } = options as AscPluginOptions & Record<string, unknown>
    const parent = contextOf(fastify)
    if (parent?.fastify === fastify) {
      throw fail('ASC_ERR_REGISTRATION', `${label} is registered twice in one context. Merge the options, or put the second in a child context`)
    }
    if (container !== undefined) checkContainer(container, parent?.installation.container ?? fastify.diContainer, label)
    if (parent === undefined && !fastify.hasDecorator('diContainer')) await registerAwilix(fastify, container)

    const resolve = parent?.installation.resolve ?? parts.layerResolver(layerRegistry(fastify.diContainer))
    const level = parseLevel(settings, { label, prefix: fastify.prefix }, resolve)
    const installation = parent?.installation ?? install(fastify, level, resolve)
    try {
      const context = new Context(fastify, installation, level, parent)
      Object.assign(fastify, { [kContext]: context })
      fastify.decorate('asc', facadeOf(context))
      if (parent === undefined && hasRoomForCaching(fastify)) await backFastifyCaching(context, level, parts)
    } catch (error) {
      // The boot has failed, and open connections would keep the process alive.
      await installation.registry.close()
      throw error
    }
  }, { name: 'fastify-asc', fastify: '5.x' })
}

function labelOf ({ prefix, pluginName }: FastifyInstance): string {
  const [owner] = pluginName.split(' -> ', 1)
  return prefix !== '' ? `ascPlugin (at ${prefix})` : owner === 'fastify' ? 'ascPlugin' : `ascPlugin (in ${owner})`
}

function checkContainer (given: unknown, inUse: AwilixContainer | undefined, owner: string): void {
  if (!isRecord(given) || typeof given.createScope !== 'function') throw invalid({ owner, option: 'container' }, given, 'an awilix container')
  if (inUse !== undefined && inUse !== given as unknown) {
    throw fail('ASC_ERR_REGISTRATION', `${owner}: option "container" is not the container that @fastify/awilix uses here. Leave the option out`)
  }
}

function install (fastify: FastifyInstance, level: Level, resolve: LayerResolver): Installation {
  const registry = registryOf(fastify)
  fastify.addHook('onClose', () => registry.close())
  const responses = new Responses(fastify, registry.create('asc.responses', level.settings.namespace ?? level.prefix, level.label))
  const installation = { registry, binder: new Binder(registry, responses), responses, container: fastify.diContainer, resolve }
  addHooks(fastify, installation)
  return installation
}

/** `fastify.cache` and the tags of `reply.etag` go through the context's layers, less plain ones, whose keys are another cache's. */
async function backFastifyCaching ({ fastify, installation, shared }: Context, level: Level, parts: Parts): Promise<void> {
  const engine = installation.registry.create('asc.cache', shared.namespace ?? level.prefix, level.label)
  const { layers, maxKeyLength, maxDepth, maxValueBytes } = shared
  const policy = engine.addPolicy({ layers: layers?.filter(({ layer }) => layer.bare !== true), maxKeyLength, maxDepth, maxValueBytes })
  const cache = new Handle(engine, policy, undefined)
  installation.rememberedTags = new RememberedTags(cache)
  await registerCaching(fastify, parts.toAbstractCache(cache))
}
