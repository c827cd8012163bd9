import type { Resolver } from 'awilix'
import type { FastifyInstance } from 'fastify'
import { overlay } from '../cache/settings/settings.js'
import type { ResponseSettings } from '../http/settings.js'
import { find, namedCaches, type Bindings } from './bindings.js'
import { assertFree, cacheResolver, isOtherAppsCache, LocalCaches } from './container.js'
import { defaultLayers, type Installation } from './installation.js'
import type { Level, PluginSettings } from './level.js'
import { LoaderScope } from './loader-scope.js'
import { merge } from './merge.js'
import type { Registry } from './registry.js'

const kContext = Symbol('fastify-asc.context')

/** The contexts of each app. */
const contextsOfApp = new WeakMap<Registry, Set<Context>>()

/** A Fastify context in which the plugin is registered, once or more: its caches, and their place in the container. */
export class Context {
  /** What this context and those around it state for all caches. */
  shared: PluginSettings = {}
  response: ResponseSettings | false | undefined
  bindings: Bindings = new Map()
  /** The caches that the container itself must not know, because they belong to this context or its parents. */
  local: LocalCaches | undefined
  private readonly levels: Level[] = []
  private readonly resolvers = new Map<string, Resolver<unknown>>()
  private readonly loaderScope: LoaderScope
  private readonly ownsContainer: boolean
  private scoped: boolean | undefined

  constructor (readonly fastify: FastifyInstance, readonly installation: Installation) {
    this.loaderScope = new LoaderScope(installation.container)
    this.ownsContainer = this.parent === undefined && Object.hasOwn(fastify, 'diContainer')
    Object.assign(fastify, { [kContext]: this })
  }

  get cradle (): unknown {
    return this.loaderScope.cradle
  }

  /** Whether a request's scope may hold something to dispose of. To be asked once the app has registered everything. */
  get disposesPerRequest (): boolean {
    const { container } = this.installation
    return (this.scoped ??= Object.values(container.registrations).some(({ lifetime }) => lifetime === 'SCOPED'))
  }

  /** Takes one registration of the plugin. */
  add (level: Level): void {
    const { container, registry } = this.installation
    for (const name of level.caches.keys()) assertFree(container, name)
    const contexts = contextsOfApp.get(registry) ?? new Set()
    contextsOfApp.set(registry, contexts.add(this))
    this.levels.push(level)
    this.bind()
    // It may have changed what the contexts within this one inherit, or moved another mount of one of its caches.
    const changed = new Set<Context | undefined>([this])
    for (const context of [...contexts].sort((one, other) => one.depth - other.depth)) {
      if (context === this || !(changed.has(context.parent) || context.hasOutdatedEngine)) continue
      context.bind()
      changed.add(context)
    }
  }

  /** Looked up each time, since the plugin may be registered in a context after one within it. */
  private get parent (): Context | undefined {
    const outer = contextOf(Object.getPrototypeOf(this.fastify))
    return outer?.installation === this.installation ? outer : undefined
  }

  private get depth (): number {
    return 1 + (this.parent?.depth ?? 0)
  }

  private get hasOutdatedEngine (): boolean {
    return [...this.bindings.values()].some(({ engine }) => !this.installation.registry.isCurrent(engine))
  }

  private bind (): void {
    const { installation, parent } = this
    const level = merge(this.levels as [Level, ...Level[]])
    if (parent === undefined) installation.update(level)
    const outer = parent ?? { bindings: new Map(), shared: { layers: defaultLayers(installation.resolve, level) } }
    this.shared = overlay(outer.shared, level.settings)
    this.response = level.response ?? parent?.response
    this.bindings = installation.binder.bind(outer, level, this.cradle, this.bindings)
    for (const name of namedCaches(this.bindings)) this.register(name)
  }

  private register (name: string): void {
    const { container } = this.installation
    const known = this.resolvers.get(name)
    if (known !== undefined && this.ownsContainer) return
    const resolver = known ?? cacheResolver(name, () => find(this.bindings, name).handle)
    this.resolvers.set(name, resolver)
    this.loaderScope.add(name, resolver)
    if (this.isLocal(name)) {
      this.local ??= new LocalCaches(container)
      this.local.add(name, resolver)
      this.fastify.diContainer = this.local.container
    } else if (this.ownsContainer) {
      container.register(name, resolver)
    }
  }

  private isLocal (name: string): boolean {
    if (this.ownsContainer) return isOtherAppsCache(this.installation.container, name)
    const inherited = this.parent?.bindings.get(name)
    return inherited?.engine !== this.bindings.get(name)?.engine || this.parent?.local?.has(name) === true
  }
}

export function contextOf (fastify: FastifyInstance): Context | undefined {
  return (fastify as { [kContext]?: Context })[kContext]
}
