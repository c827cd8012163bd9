// Stands in for an awilix scope. Making one halves a small route's throughput, so the real scope is made only when
// something other than a cache is asked for. Only `resolve` and `dispose` can do without it. Every other member is the
// real scope's own, whatever the version of awilix.
import { inspect } from 'node:util'
import type { AwilixContainer, ResolveOptions } from 'awilix'
import { kMadeScope } from '../http/responses/reads/services.js'

export interface ScopeSource extends Pick<AwilixContainer, 'dispose'> {
  /** The request's view of the cache `name`, if the real scope is not needed to tell. */
  viewOf (name: string | symbol): unknown
  /** Makes the real scope at the first call. */
  real (): AwilixContainer
  /** The real scope, if it has been made. */
  readonly made: AwilixContainer | undefined
}

const kSource = Symbol('fastify-asc.source')

class Target {
  readonly [kSource]: ScopeSource
  readonly resolve: (name: string | symbol, options?: ResolveOptions) => unknown
  readonly dispose: AwilixContainer['dispose']

  constructor (source: ScopeSource) {
    this[kSource] = source
    this.resolve = (name, options) => source.viewOf(name) ?? source.real().resolve(name, options)
    this.dispose = (options) => source.dispose(options)
  }

  get [kMadeScope] (): AwilixContainer | undefined {
    return this[kSource].made
  }

  /** `util.inspect` looks past a proxy, but calls this on it. */
  [inspect.custom] (this: AwilixContainer): string {
    return this.inspect(0)
  }
}

function holderOf (target: Target, name: string | symbol): object {
  return name === 'resolve' || name === 'dispose' || name === kMadeScope ? target : target[kSource].real()
}

const FORWARD: ProxyHandler<Target> = {
  get: (target, name) => (holderOf(target, name) as Record<string | symbol, unknown>)[name],
  set: (target, name, value) => Reflect.set(holderOf(target, name), name, value),
  has: (target, name) => name in holderOf(target, name),
  deleteProperty: (target, name) => Reflect.deleteProperty(holderOf(target, name), name),
  getOwnPropertyDescriptor: (target, name) => Reflect.getOwnPropertyDescriptor(holderOf(target, name), name),
  defineProperty (target, name, descriptor) {
    // A proxy may report a property as fixed only if its target has it too.
    if (descriptor.configurable !== true) Reflect.defineProperty(target, name, descriptor)
    return Reflect.defineProperty(holderOf(target, name), name, descriptor)
  },
  ownKeys: (target) => Reflect.ownKeys(target[kSource].real()),
  getPrototypeOf: () => Object.prototype
}

export function lazyScope (source: ScopeSource): AwilixContainer {
  return new Proxy(new Target(source), FORWARD) as unknown as AwilixContainer
}
