// Caches as registrations, and registrations as layers.
import type { AwilixContainer, ResolveOptions, Resolver } from 'awilix'
import type { Handle } from '../cache/handle.js'
import type { LayerRegistry } from '../data/layer-resolver.js'
import { fail } from '../util/errors.js'

/** A request, as a scope knows it. */
export interface ScopeOwner {
  view (name: string): unknown
}

/** Ties a scope to its request, until the scope is disposed of. */
export interface Ownership {
  owner: ScopeOwner | undefined
}

/** It is kept in a scope's `options`, which awilix copies into the scopes that are made from it. */
const kOwnership = Symbol('fastify-asc.ownership')

interface ScopeOptions {
  [kOwnership]?: Ownership | undefined
}

/** The resolvers of caches, each with the way to its app-wide cache. */
const ours = new WeakMap<object, () => Handle>()

/**
 * A request's scope gives its view, and any other container the app-wide cache. A raw resolver works in both injection
 * modes, and strict mode resolves a singleton's dependencies from the root, so it cannot leak a view.
 */
export function cacheResolver (name: string, appWide: () => Handle): Resolver<unknown> {
  const resolver = {
    isLeakSafe: true,
    resolve (container: AwilixContainer) {
      const ownership = ownershipOf(container)
      if (ownership === undefined) return appWide()
      return (ownership.owner ?? refuseEnded()).view(name)
    }
  }
  ours.set(resolver, appWide)
  return resolver
}

function refuseEnded (): never {
  throw fail('ASC_ERR_REQUEST_ENDED', 'A cache was resolved from a scope within that of a request that has ended')
}

export function ownershipOf (scope: AwilixContainer): Ownership | undefined {
  return (scope.options as ScopeOptions)[kOwnership]
}

export function setOwnership (scope: AwilixContainer, ownership: Ownership | undefined): void {
  (scope.options as ScopeOptions)[kOwnership] = ownership
}

export function isCache (container: AwilixContainer, name: string): boolean {
  return ours.has(container.getRegistration(name) as object)
}

export function assertFree (container: AwilixContainer, name: string): void {
  // Awilix answers the last two itself.
  const isReserved = /^asc(\.|$)/.test(name) || name === 'constructor' || name === 'toJSON'
  if (!isReserved && (!container.hasRegistration(name) || isCache(container, name))) return
  const problem = 'the container has a registration of that name, or the name is reserved'
  throw fail('ASC_ERR_NAME_TAKEN', `cache ${JSON.stringify(name)}: ${problem}. Rename the cache`)
}

/** Whether another app that is still open has a cache of this name in the container, as in awilix's global one. */
export function isOtherAppsCache (container: AwilixContainer, name: string): boolean {
  return ours.get(container.getRegistration(name) ?? {})?.().engine.lifecycle.closed === false
}

/** The caches that only one context knows. */
export class LocalCaches {
  readonly resolvers: Record<string, Resolver<unknown>> = Object.create(null)
  /** The app's container as that context sees it. Registrations still go to the container itself. */
  readonly container: AwilixContainer
  private readonly scope: AwilixContainer

  constructor (root: AwilixContainer) {
    const scope = this.scope = root.createScope()
    const resolve = (name: string | symbol, options?: ResolveOptions): unknown => {
      return (this.has(name) ? scope : root).resolve(name, options)
    }
    const cradle = new Proxy(scope.cradle, { get: (_cradle, name) => resolve(name) })
    const { hasRegistration, getRegistration, createScope, build } = scope
    const members = { resolve, cradle, hasRegistration, getRegistration, createScope, build }
    this.container = Object.create(root, Object.getOwnPropertyDescriptors(members))
  }

  has (name: string | symbol): boolean {
    return name in this.resolvers
  }

  add (name: string, cache: Resolver<unknown>): void {
    this.resolvers[name] = cache
    this.scope.register(name, cache)
  }
}

export function layerRegistry (container: AwilixContainer): LayerRegistry {
  return {
    names: () => Object.keys(container.registrations),
    resolve (name, { owner, option }) {
      if (container.getRegistration(name)?.lifetime !== 'SCOPED') return container.resolve(name)
      const expected = 'expected a singleton or a value, because a layer outlives requests'
      const problem = `option "${option}" is "${name}", a scoped registration`
      throw fail('ASC_ERR_INVALID_OPTION', `${owner}: ${problem}; ${expected}`)
    }
  }
}
