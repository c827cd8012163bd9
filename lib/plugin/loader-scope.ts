// A load is shared by many requests, so its cradle has the context's caches and nothing that belongs to a request.
import type { AwilixContainer, Resolver } from 'awilix'
import { fail, reasonOf } from '../util/errors.js'

/** A scope's cache is consulted only for scoped registrations, at any depth of a resolution, before one is built. */
class NoScopedRegistrations extends Map<string | symbol, never> {
  override get (name: string | symbol): never {
    throw notForLoaders(name, 'is scoped')
  }
}

function notForLoaders (name: string | symbol, problem: string, cause?: unknown): Error {
  return fail(
    'ASC_ERR_REQUEST_SCOPE',
    `A loader asked for "${String(name)}", which ${problem}. A load is shared by many requests and gets the app's ` +
    'cradle: use "partition" for data of one user or tenant, or scope: \'request\'',
    cause
  )
}

export class LoaderScope {
  readonly cradle: unknown
  private readonly scope: AwilixContainer

  constructor (private readonly container: AwilixContainer) {
    this.scope = Object.assign(container.createScope(), { cache: new NoScopedRegistrations() })
    this.cradle = new Proxy(this.scope.cradle, { get: (_cradle, name) => this.resolve(name) })
  }

  add (name: string, cache: Resolver<unknown>): void {
    this.scope.register(name, cache)
  }

  private resolve (name: string | symbol): unknown {
    // A singleton is built by the container itself, as if no loader had been the first to ask for it.
    const isSingleton = this.scope.getRegistration(name)?.lifetime === 'SINGLETON'
    try {
      return (isSingleton ? this.container : this.scope).resolve(name)
    } catch (error) {
      if (!(error instanceof Error) || error.name !== 'AwilixResolutionError') throw error
      const [reason] = reasonOf(error).split('\n', 1)
      throw notForLoaders(name, `the app's container cannot resolve (${reason})`, error)
    }
  }
}
