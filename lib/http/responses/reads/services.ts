// What hooks have put into a request's awilix scope. Any other service is built from the app's registrations while the
// handler runs, so whatever it takes from the request is seen as it does so.
import type { AwilixContainer, Resolver } from 'awilix'
import type { FastifyRequest } from 'fastify'

/** A scope that is made on first use gives the real one under this name, or `undefined` until then. */
export const kMadeScope = Symbol('fastify-asc.madeScope')

type Registrations = Record<string, Resolver<unknown>>

/** The request's scope, unless that is made on first use and has not been. */
export function scopeOf (request: FastifyRequest): AwilixContainer | undefined {
  const scope = request.diScope as AwilixContainer & { [kMadeScope]?: AwilixContainer } | null | undefined
  if (scope == null) return undefined
  return kMadeScope in scope ? scope[kMadeScope] : scope
}

export function isCradle (request: FastifyRequest, value: object): boolean {
  return value === scopeOf(request)?.cradle
}

export function isFactory (resolver: Resolver<unknown>): boolean {
  return 'inject' in resolver
}

/** The names as hooks left them, for a scope in which `serviceValue` has built something since. */
const namesBefore = new WeakMap<AwilixContainer, string>()

/** The names that hooks have registered or resolved. A handler may act on one being absent. */
export function serviceNames (request: FastifyRequest): string {
  const scope = scopeOf(request)
  if (scope === undefined) return ''
  const known = namesBefore.get(scope)
  if (known !== undefined) return known
  const registered = Reflect.ownKeys(ownRegistrations(request, scope))
  const names = [...registered.map(String), ...Array.from(scope.cache.keys(), (name) => `=${String(name)}`)]
  return names.join()
}

/** What the handler would get. A hook's factory can hold anything in its closure, so only its product tells. */
export function serviceValue (request: FastifyRequest, name: string): unknown {
  const scope = scopeOf(request)
  if (scope === undefined) return undefined
  namesBefore.set(scope, serviceNames(request))
  return scope.resolve(name, { allowUnregistered: true })
}

/** Calls `took` for each service of a hook's that is resolved. Returns a function that ends the watching. */
export function watchServices (
  request: FastifyRequest,
  scope: AwilixContainer,
  took: (name: string | symbol, value: unknown) => void
): () => void {
  const undo: Array<() => unknown> = []
  const registrations = ownRegistrations(request, scope)
  for (const name of Reflect.ownKeys(registrations)) {
    const resolver = Reflect.get(registrations, name) as Resolver<unknown>
    const resolve: Resolver<unknown>['resolve'] = (container) => {
      const value = resolver.resolve(container)
      took(name, value)
      return value
    }
    const watched = { ...resolver, resolve }
    scope.register(name, watched)
    undo.push(() => scope.getRegistration(name) === watched && scope.register(name, resolver))
  }
  for (const [name, entry] of scope.cache) {
    const { value } = entry
    const get = (): unknown => {
      took(name, value)
      return value
    }
    Object.defineProperty(entry, 'value', { get })
    undo.push(() => Object.defineProperty(entry, 'value', { value, writable: true }))
  }
  return () => undo.forEach((step) => step())
}

/** The app's own container, and the method by which a scope has it list its registrations. */
interface Root {
  readonly container: object
  readonly list: symbol
}

const roots = new WeakMap<AwilixContainer, Root | undefined>()

function rootOf (appContainer: AwilixContainer): Root | undefined {
  if (roots.has(appContainer)) return roots.get(appContainer)
  // A context with caches of its own has a stand-in, whose prototype is the container.
  const container = Object.hasOwn(appContainer, 'register') ? appContainer : Object.getPrototypeOf(appContainer)
  const list = Object.getOwnPropertySymbols(container).find(({ description }) => description === 'rollUpRegistrations')
  roots.set(appContainer, list === undefined ? undefined : { container, list })
  return roots.get(appContainer)
}

/** Awilix lists them only together with the app's, which may be hundreds. So the app's container is muted meanwhile. */
function ownRegistrations (request: FastifyRequest, scope: AwilixContainer): Registrations {
  const root = rootOf(request.server.diContainer)
  if (root === undefined) return scope.registrations
  const original = Reflect.get(root.container, root.list)
  Reflect.set(root.container, root.list, () => undefined)
  const { registrations } = scope
  Reflect.set(root.container, root.list, original)
  return registrations
}
