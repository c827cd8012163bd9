import type { AwilixContainer, Resolver } from 'awilix'
import type { FastifyInstance } from 'fastify'
import { overlay } from '../cache/settings/settings.js'
import type { LayerResolver } from '../data/layer-resolver.js'
import type { RememberedTags } from '../http/remembered-tags.js'
import type { Responses } from '../http/responses/index.js'
import type { ResponseSettings } from '../http/settings.js'
import { find, OWN, type Binder, type Bindings } from './bindings.js'
import { appCradle, assertFree, cacheResolver, isOtherAppsCache, withCaches } from './container.js'
import type { Level, PluginSettings } from './level.js'
import type { Registry } from './registry.js'

export const kContext = Symbol('fastify-asc.context')

/** What the outermost registration sets up for itself and the contexts within it. */
export interface Installation {
  readonly registry: Registry
  readonly binder: Binder
  readonly responses: Responses
  readonly container: AwilixContainer
  readonly resolve: LayerResolver
  rememberedTags?: RememberedTags
}

/** One registration of the plugin: the caches of a Fastify context, and their place in the container. */
export class Context {
  readonly shared: PluginSettings
  readonly response: ResponseSettings | false | undefined
  readonly bindings: Bindings
  readonly cradle: unknown
  /** The registrations of caches that the container itself must not know, because they belong to this context or its parents. */
  readonly local: Record<string, Resolver<unknown>> | undefined
  private scoped: boolean | undefined

  constructor (readonly fastify: FastifyInstance, readonly installation: Installation, level: Level, parent: Context | undefined) {
    const { container, binder, resolve } = installation
    for (const name of level.caches.keys()) assertFree(container, name)
    this.shared = overlay(parent?.shared ?? { layers: [{ layer: resolve('memory', { owner: level.label, option: 'layers' }), ttl: undefined }] }, level.settings)
    this.response = level.response ?? parent?.response

    const names = [...new Set([...parent?.bindings.keys() ?? [], ...level.caches.keys()])].filter((name) => name !== OWN)
    const resolvers = Object.fromEntries(names.map((name) => [name, cacheResolver(name, () => find(this.bindings, name).handle)]))
    this.cradle = appCradle(container, resolvers)
    this.bindings = binder.bind(parent?.bindings ?? new Map(), level, this.shared, this.cradle)

    const ownsContainer = parent === undefined && Object.hasOwn(fastify, 'diContainer')
    const isLocal = (name: string): boolean => {
      if (ownsContainer) return isOtherAppsCache(container, name)
      return parent?.bindings.get(name)?.engine !== this.bindings.get(name)?.engine || Object.hasOwn(parent?.local ?? {}, name)
    }
    const local = names.filter(isLocal)
    if (ownsContainer) names.filter((name) => !local.includes(name)).forEach((name) => container.register(name, resolvers[name] as Resolver<unknown>))
    if (local.length === 0) return
    this.local = Object.fromEntries(local.map((name) => [name, resolvers[name] as Resolver<unknown>]))
    fastify.diContainer = withCaches(container, this.local)
  }

  /** Whether a request's scope may hold something to dispose of. To be asked once the app has registered everything. */
  get disposesPerRequest (): boolean {
    return (this.scoped ??= Object.values(this.installation.container.registrations).some(({ lifetime }) => lifetime === 'SCOPED'))
  }
}

export function contextOf (fastify: FastifyInstance): Context | undefined {
  return (fastify as { [kContext]?: Context })[kContext]
}
