import type { AwilixContainer, ResolveOptions } from 'awilix'
import { OWN } from './bindings.js'
import type { Visit } from './visit.js'

/**
 * Stands in for `request.diScope` where the plugin registers awilix. Making a scope halves a small route's throughput, so
 * the real one is made only when something other than a cache is asked for.
 */
export class LazyScope {
  private scope: AwilixContainer | undefined = undefined
  private visit: Visit | undefined = undefined
  private adopt: ((scope: AwilixContainer, visit: Visit) => void) | undefined = undefined

  constructor (private readonly container: AwilixContainer) {}

  /** `adopt` is called once there is both a request and a real scope. */
  bind (visit: Visit, adopt: (scope: AwilixContainer, visit: Visit) => void): void {
    this.visit = visit
    this.adopt = adopt
    if (this.scope !== undefined) adopt(this.scope, visit)
  }

  resolve (name: string | symbol, options?: ResolveOptions): unknown {
    const { visit } = this
    if (this.scope === undefined && typeof name === 'string' && name !== OWN && visit?.bindings.has(name) === true) return visit.view(name)
    return this.real.resolve(name, options)
  }

  get real (): AwilixContainer {
    if (this.scope === undefined) {
      this.scope = this.container.createScope()
      if (this.visit !== undefined) this.adopt?.(this.scope, this.visit)
    }
    return this.scope
  }
}

const FORWARDED: ReadonlyArray<keyof AwilixContainer> = [
  'options', 'cradle', 'registrations', 'cache', 'createScope', 'inspect', 'loadModules', 'register', 'hasRegistration', 'getRegistration', 'build', 'dispose'
]

for (const member of FORWARDED) {
  Object.defineProperty(LazyScope.prototype, member, { get (this: LazyScope) { return this.real[member] } })
}
