// Stands in for an awilix scope. Making one halves a small route's throughput, so the real scope is made only when
// something other than a cache is asked for. Everything but `resolve` is the real scope's own, whatever the version.
import { inspect } from 'node:util'
import type { AwilixContainer, ResolveOptions } from 'awilix'

export interface ScopeSource {
  /** The request's view of the cache `name`, if the real scope is not needed to tell. */
  viewOf (name: string | symbol): unknown
  /** Makes the real scope at the first call. */
  real (): AwilixContainer
}

class Target {
  readonly resolve: (name: string | symbol, options?: ResolveOptions) => unknown

  constructor (readonly source: ScopeSource) {
    this.resolve = (name, options) => source.viewOf(name) ?? source.real().resolve(name, options)
  }

  /** `util.inspect` looks past a proxy, but calls this on it. */
  [inspect.custom] (this: AwilixContainer): string {
    return this.inspect(0)
  }
}

const FORWARD: ProxyHandler<Target> = {
  get: (target, name) => name === 'resolve' ? target.resolve : Reflect.get(target.source.real(), name),
  set: (target, name, value) => Reflect.set(name === 'resolve' ? target : target.source.real(), name, value),
  defineProperty (target, name, descriptor) {
    return Reflect.defineProperty(name === 'resolve' ? target : target.source.real(), name, descriptor)
  },
  getOwnPropertyDescriptor (target, name) {
    return Reflect.getOwnPropertyDescriptor(name === 'resolve' ? target : target.source.real(), name)
  },
  has: ({ source }, name) => name in source.real(),
  ownKeys: ({ source }) => Reflect.ownKeys(source.real()),
  deleteProperty: ({ source }, name) => Reflect.deleteProperty(source.real(), name),
  getPrototypeOf: () => Object.prototype
}

export function lazyScope (source: ScopeSource): AwilixContainer {
  return new Proxy(new Target(source), FORWARD) as unknown as AwilixContainer
}
