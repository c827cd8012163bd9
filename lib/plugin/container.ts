// Caches as registrations, and registrations as layers and as loaders' dependencies.
import type { AwilixContainer, ResolveOptions, Resolver } from 'awilix'
import { fail, reasonOf } from '../util/errors.js'
import type { Handle } from '../cache/handle.js'
import type { LayerRegistry } from '../data/layer-resolver.js'
import type { Visit } from './visit.js'

const kVisit = Symbol('fastify-asc.visit')

/** The resolvers of caches, each with the way to its app-wide cache. */
const ours = new WeakMap<object, () => Handle>()

/** The app-wide caches that each container gave out while it belonged to no request. */
const givenOutside = new WeakMap<object, Map<string, Handle>>()

/**
 * A request's scope gives its view, and any other container the app-wide cache. A raw resolver works in both injection
 * modes, and strict mode resolves a singleton's dependencies from the root, so it cannot leak a view.
 */
export function cacheResolver (name: string, appWide: () => Handle): Resolver<unknown> {
  const resolver = {
    isLeakSafe: true,
    resolve (container: AwilixContainer) {
      const visit = container.resolve<Visit | undefined>(kVisit, { allowUnregistered: true })
      if (visit !== undefined) return visit.view(name)
      const cache = appWide()
      givenOutside.set(container, (givenOutside.get(container) ?? new Map()).set(name, cache))
      return cache
    }
  }
  ours.set(resolver, appWide)
  return resolver
}

export function assertFree (container: AwilixContainer, name: string): void {
  const registration = container.getRegistration(name)
  // Awilix answers the last two itself.
  if ((registration === null || ours.has(registration)) && !/^asc(\.|$)/.test(name) && name !== 'constructor' && name !== 'toJSON') return
  throw fail('ASC_ERR_NAME_TAKEN', `cache ${JSON.stringify(name)}: the container has a registration of that name, or the name is reserved. Rename the cache`)
}

/** Whether another app that is still open has a cache of this name in the container, as it may in awilix's global one. */
export function isOtherAppsCache (container: AwilixContainer, name: string): boolean {
  return ours.get(container.getRegistration(name) ?? {})?.().engine.closed === false
}

function refuseEnded (): never {
  throw fail('ASC_ERR_REQUEST_ENDED', 'A cache was resolved from a scope within that of a request that has ended')
}

export function bindScope (scope: AwilixContainer, visit: Visit, local: Record<string, Resolver<unknown>> | undefined): void {
  for (const [name, cache] of givenOutside.get(scope) ?? []) {
    // A scoped service may be keeping it, and would pass by the route's partition or times.
    if (visit.bindings.get(name)?.handle !== cache) {
      throw fail('ASC_ERR_REGISTRATION', `cache ${JSON.stringify(name)} was resolved by an onRequest hook that runs before ascPlugin's, so without this route's settings. Register ascPlugin before that hook`)
    }
  }
  let held: Visit | undefined = visit
  scope.register(kVisit, { isLeakSafe: true, resolve: () => held ?? refuseEnded() } as Resolver<Visit>)
  // V8 frees a scope only in a full collection. Holding the request and its reply until then costs a quarter of the speed.
  const { dispose } = scope
  scope.dispose = (options) => dispose(options).finally(() => { held = undefined })
  if (local !== undefined) scope.register(local)
}

/** The container as a context sees it that has caches of its own. Registrations still go to the container itself. */
export function withCaches (container: AwilixContainer, local: Record<string, Resolver<unknown>>): AwilixContainer {
  const scope = container.createScope().register(local)
  const resolve = (name: string | symbol, options?: ResolveOptions): unknown => (Object.hasOwn(local, name) ? scope : container).resolve(name, options)
  const { hasRegistration, getRegistration, createScope, build } = scope
  return Object.create(container, Object.getOwnPropertyDescriptors({
    resolve,
    hasRegistration,
    getRegistration,
    createScope,
    build,
    cradle: new Proxy(scope.cradle, { get: (_cradle, name) => resolve(name) })
  }))
}

/** A scope's cache is consulted only for scoped registrations, at any depth of a resolution, and before one is built. */
class NoScopedRegistrations extends Map<string | symbol, never> {
  override get (name: string | symbol): never {
    throw notForLoaders(name, 'is scoped')
  }
}

function notForLoaders (name: string | symbol, problem: string, cause?: unknown): Error {
  return fail(
    'ASC_ERR_REQUEST_SCOPE',
    `A loader asked for "${String(name)}", which ${problem}. A load is shared by many requests and gets the app's cradle: use "partition" for data of one user or tenant, or scope: 'request'`,
    cause
  )
}

/** The cradle of a shared load. */
export function appCradle (container: AwilixContainer, caches: Record<string, Resolver<unknown>>): unknown {
  const scope = Object.assign(container.createScope().register(caches), { cache: new NoScopedRegistrations() })
  return new Proxy(scope.cradle, {
    get (_cradle, name) {
      try {
        // A singleton is built by the container itself, as if no loader had been the first to ask for it.
        return (scope.getRegistration(name)?.lifetime === 'SINGLETON' ? container : scope).resolve(name)
      } catch (error) {
        if (error instanceof Error && error.name === 'AwilixResolutionError') throw notForLoaders(name, `the app's container cannot resolve (${reasonOf(error).split('\n', 1)[0]})`, error)
        throw error
      }
    }
  })
}

export function layerRegistry (container: AwilixContainer): LayerRegistry {
  return {
    names: () => Object.keys(container.registrations),
    resolve (name, { owner, option }) {
      if (container.getRegistration(name)?.lifetime !== 'SCOPED') return container.resolve(name)
      throw fail('ASC_ERR_INVALID_OPTION', `${owner}: option "${option}" is "${name}", a scoped registration; expected a singleton or a value, because a layer outlives requests`)
    }
  }
}
