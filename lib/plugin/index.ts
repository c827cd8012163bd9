import type { AwilixContainer } from 'awilix'
import type { FastifyInstance, FastifyPluginAsync } from 'fastify'
import fp from 'fastify-plugin'
import type { Cache } from '../cache/types.js'
import type { LayerRegistry, LayerResolver } from '../data/layer-resolver.js'
import { assertInternals } from '../http/internals.js'
import { fail } from '../util/errors.js'
import { invalid, isRecord } from '../util/options.js'
import { layerRegistry } from './container.js'
import { Context, contextOf } from './context.js'
import { facadeOf } from './facade.js'
import { addHooks } from './hooks.js'
import { Installation } from './installation.js'
import { parseLevel, type Level, type Where } from './level.js'
import { hasRoomForCaching, registerAwilix, registerCaching } from './neighbours.js'
import { registryOf } from './registry.js'
import { provideScopes } from './request-scope.js'
import type { AscPluginOptions } from './types.js'

/** What the plugin needs from the parts of the package that it does not import. */
export interface Parts {
  layerResolver (registry: LayerRegistry): LayerResolver
  toAbstractCache (cache: Cache): object
}

export function createPlugin (parts: Parts): FastifyPluginAsync<AscPluginOptions> {
  return fp(async function ascPlugin (fastify: FastifyInstance, options: AscPluginOptions): Promise<void> {
    try {
      await register(fastify, options as Record<string, unknown>, parts)
    } catch (error) {
      // The boot has failed, and open connections would keep the process alive.
      await registryOf(fastify).close()
      throw error
    }
  }, { name: 'fastify-asc', fastify: '5.x || 6.x' })
}

async function register (fastify: FastifyInstance, options: Record<string, unknown>, parts: Parts): Promise<void> {
  // The last three are Fastify's own options for any plugin.
  const { container, prefix, logLevel, logSerializers, ...settings } = options
  const where = whereIs(fastify)
  const nearest = contextOf(fastify)
  if (container !== undefined) {
    checkContainer(container, nearest?.installation.container ?? fastify.diContainer, where.label)
  }
  if (nearest !== undefined) {
    const level = parseLevel(settings, where, nearest.installation.resolve)
    if (nearest.fastify === fastify) nearest.add(level)
    else openContext(fastify, nearest.installation, level)
    return
  }

  assertInternals(fastify)
  const appHasAwilix = fastify.hasDecorator('diContainer')
  if (!appHasAwilix) await registerAwilix(fastify, container as AwilixContainer | undefined)
  await provideScopes(fastify, { container: fastify.diContainer, disposes: !appHasAwilix })
  const resolve = parts.layerResolver(layerRegistry(fastify.diContainer))
  const level = parseLevel(settings, where, resolve)
  const installation = new Installation(fastify, level, resolve)
  addHooks(fastify, installation.registry)
  openContext(fastify, installation, level)
  if (hasRoomForCaching(fastify)) await registerCaching(fastify, parts.toAbstractCache(installation.openBacking()))
}

function openContext (fastify: FastifyInstance, installation: Installation, level: Level): void {
  const context = new Context(fastify, installation)
  context.add(level)
  fastify.decorate('asc', facadeOf(context))
}

function whereIs ({ prefix, pluginName }: FastifyInstance): Where {
  const [module = ''] = pluginName.split(' -> ', 1)
  let label = 'ascPlugin'
  if (prefix !== '') label += ` (at ${prefix})`
  else if (module !== 'fastify') label += ` (in ${module})`
  return { label, prefix, module }
}

function checkContainer (given: unknown, inUse: AwilixContainer | undefined, owner: string): void {
  if (!isRecord(given) || typeof given.createScope !== 'function') {
    throw invalid({ owner, option: 'container' }, given, 'an awilix container')
  }
  if (inUse === undefined || inUse === given as unknown) return
  const problem = 'option "container" is not the container that is in use here'
  const advice = 'Leave the option out, or state it in the first registration'
  throw fail('ASC_ERR_REGISTRATION', `${owner}: ${problem}. ${advice}`)
}
