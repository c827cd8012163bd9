import { isDeepStrictEqual } from 'node:util'
import type { AwilixContainer } from 'awilix'
import type { FastifyInstance } from 'fastify'
import { Handle } from '../cache/handle.js'
import type { LayerResolver } from '../data/layer-resolver.js'
import { RememberedTags } from '../http/remembered-tags.js'
import { Responses } from '../http/responses/index.js'
import { Binder } from './binder.js'
import { retarget } from './bindings.js'
import type { Level } from './level.js'
import type { Definition } from './mounts.js'
import { registryOf, type Registry } from './registry.js'

/** What the outermost context that has the plugin sets up for itself and the contexts within it. */
export class Installation {
  readonly registry: Registry
  readonly binder: Binder
  readonly container: AwilixContainer
  responses: Responses
  rememberedTags: RememberedTags | undefined
  /** The cache behind `fastify.cache`, unless the app has one of its own. */
  private backing: Handle | undefined

  constructor (private readonly fastify: FastifyInstance, private level: Level, readonly resolve: LayerResolver) {
    this.registry = registryOf(fastify)
    this.binder = new Binder(this.registry)
    this.container = fastify.diContainer
    this.responses = new Responses(fastify, this.registry.mount(this.define('asc.responses')))
  }

  /** Opens the cache for `fastify.cache` and the tags of `reply.etag`. */
  openBacking (): Handle {
    this.backing = this.createBacking()
    this.rememberedTags = new RememberedTags(this.backing)
    return this.backing
  }

  /** Takes the settings of the outermost context again, after a further registration there. */
  update (level: Level): void {
    if (isDeepStrictEqual(level.settings, this.level.settings)) return
    this.level = level
    this.registry.retire(this.responses.engine)
    this.responses = new Responses(this.fastify, this.registry.mount(this.define('asc.responses')))
    if (this.backing === undefined) return
    this.registry.retire(this.backing.engine)
    retarget(this.backing, this.createBacking())
  }

  private define (name: string): Definition {
    const { level } = this
    const { namespace } = level.settings
    return { name, namespace: namespace ?? level.prefix, settings: { namespace }, level }
  }

  /** It has no `version`, since sessions outlive a release, and no plain layers, whose keys are another cache's. */
  private createBacking (): Handle {
    const { level } = this
    const { layers = defaultLayers(this.resolve, level), maxKeyLength, maxDepth, maxValueBytes } = level.settings
    const engine = this.registry.create(this.define('asc.cache'))
    const stores = layers.filter(({ layer }) => layer.bare !== true)
    return new Handle(engine, engine.addPolicy({ layers: stores, maxKeyLength, maxDepth, maxValueBytes }), undefined)
  }
}

export function defaultLayers (resolve: LayerResolver, { label }: Level): NonNullable<Level['settings']['layers']> {
  return [{ layer: resolve('memory', { owner: label, option: 'layers' }), ttl: undefined }]
}
