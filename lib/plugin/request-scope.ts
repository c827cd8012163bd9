// `request.diScope`: makes it, ties it to the request's views, and disposes of it.
//
// A scope is there from before the first hook. Where the app has registered @fastify/awilix, that plugin disposes of it
// as its options say. It does so in an `onResponse` hook, which costs every request and misses the aborted ones, so
// otherwise that is done here: after the last `onResponse` hook or, if the client leaves, after the handler.
import type { AwilixContainer } from 'awilix'
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { aroundResponseHooks, contextOf as routeContextOf, defineOnRequest, runFirst } from '../http/internals.js'
import { ignore } from '../util/errors.js'
import { isCache, ownershipOf, setOwnership, type Ownership } from './container.js'
import { contextOf } from './context.js'
import { lazyScope, type ScopeSource } from './lazy-scope.js'
import { viewsOf } from './prepare-route.js'
import type { RequestViews } from './request-views.js'

const kScopes = Symbol('fastify-asc.scopes')

/** The hook of @fastify/awilix that this file stands in for. Under another name it stays, and replaces the scope. */
const EAGER_HOOK = 'createAwilixScopeOnRequest'

export interface ScopeSettings {
  readonly container: AwilixContainer
  /** `false` leaves that to the app. */
  readonly disposes: boolean
}

type WithScopes = FastifyRequest & { [kScopes]?: RequestScopes | null }

/** Scopes that an app has given to a request. One that a second request gets too belongs to neither. */
const assigned = new WeakSet<object>()

/** The scopes of one request: the one that it starts with, and those that the app puts in its place. */
class RequestScopes implements ScopeSource {
  private standIn: AwilixContainer | undefined = undefined
  private original: AwilixContainer | undefined = undefined
  private replacement: { readonly scope: AwilixContainer } | undefined = undefined
  private undisposed: AwilixContainer[] | undefined = undefined
  private inResponseHooks = false
  private over = false
  private disposedUnmade = false

  constructor (
    private readonly settings: ScopeSettings,
    private readonly request: FastifyRequest,
    private readonly reply: FastifyReply
  ) {}

  get current (): AwilixContainer {
    if (this.replacement !== undefined) return this.replacement.scope
    return (this.standIn ??= lazyScope(this))
  }

  get made (): AwilixContainer | undefined {
    return this.original
  }

  replace (scope: AwilixContainer): void {
    this.replacement = { scope }
    const isOurs = scope === this.standIn || scope === this.original || this.undisposed?.includes(scope) === true
    const isScope = typeof scope?.dispose === 'function' && scope.cache !== this.settings.container.cache
    if (isOurs || !isScope) return
    if (assigned.has(scope)) setOwnership(scope, undefined)
    else if (scope.options !== undefined && ownershipOf(scope)?.owner !== this.views) bindScope(scope, this.views)
    assigned.add(scope)
    this.disposeLater(scope)
  }

  viewOf (name: string | symbol): unknown {
    if (this.original !== undefined || this.disposedUnmade || typeof name !== 'string') return undefined
    const { views } = this
    if (!views.bindings.has(name)) return undefined
    // The app may have registered something else under the name since, such as a test's stub.
    const isOurs = isCache(this.settings.container, name) || contextOf(this.request.server)?.local?.has(name)
    return isOurs === true ? views.view(name) : undefined
  }

  real (): AwilixContainer {
    if (this.original !== undefined) return this.original
    const { views } = this
    const scope = this.original = this.settings.container.createScope()
    bindScope(scope, views)
    const register = scope.register as (...args: unknown[]) => unknown
    scope.register = ((...args: unknown[]) => {
      register(...args)
      return this.standIn
    }) as AwilixContainer['register']
    if (this.disposedUnmade) scope.dispose().catch(ignore)
    else this.disposeLater(scope)
    return scope
  }

  dispose (...options: Parameters<AwilixContainer['dispose']>): Promise<void> {
    if (this.original !== undefined) return this.original.dispose(...options)
    this.disposedUnmade = true
    return Promise.resolve()
  }

  enterResponseHooks (): void {
    this.inResponseHooks = true
  }

  leaveResponseHooks (): void {
    this.inResponseHooks = false
    this.disposeIfDone()
  }

  private get views (): RequestViews {
    return viewsOf(this.request, this.reply)
  }

  private disposeLater (scope: AwilixContainer): void {
    const isFirst = this.undisposed === undefined
    this.undisposed = [scope, ...this.undisposed ?? []]
    if (!isFirst || !this.settings.disposes) return
    this.views.whenOver(() => {
      this.over = true
      this.disposeIfDone()
    })
  }

  private disposeIfDone (): void {
    const scopes = this.undisposed
    if (scopes === undefined || !this.over || this.inResponseHooks) return
    this.undisposed = undefined
    disposeInTurn(scopes, this.request)
  }
}

/** The newest first, since its services may use those of the scope that it was made from. */
async function disposeInTurn (scopes: readonly AwilixContainer[], { log }: FastifyRequest): Promise<void> {
  for (const scope of scopes) {
    try {
      await scope.dispose()
    } catch (error) {
      log.error({ err: error }, 'fastify-asc: disposing of the request\'s scope failed')
    }
  }
}

/** Gives each request of the context a `diScope`. */
export async function provideScopes (fastify: FastifyInstance, settings: ScopeSettings): Promise<void> {
  fastify.decorateRequest(kScopes, null)
  defineOnRequest(fastify, 'diScope', {
    get (this: WithScopes) { return this[kScopes]?.current ?? null },
    set (this: WithScopes, scope: AwilixContainer) { this[kScopes]?.replace(scope) }
  })
  await runFirst(fastify, function openScope (request: WithScopes, reply, done) {
    request[kScopes] = new RequestScopes(settings, request, reply)
    if (settings.disposes) watchResponseHooks(request)
    done()
  }, EAGER_HOOK)
}

function watchResponseHooks (request: FastifyRequest): void {
  const route = routeContextOf(request)
  if (route.onResponse !== null) aroundResponseHooks(route, enterResponseHooks, leaveResponseHooks)
}

function enterResponseHooks (request: WithScopes): void {
  request[kScopes]?.enterResponseHooks()
}

function leaveResponseHooks (request: WithScopes): void {
  request[kScopes]?.leaveResponseHooks()
}

/** Makes the scope, and those that are made from it, give out the request's views. */
function bindScope (scope: AwilixContainer, views: RequestViews): void {
  const ownership: Ownership = { owner: views }
  setOwnership(scope, ownership)
  // V8 frees a scope only in a full collection. Holding the request until then costs a quarter of the speed.
  const { dispose } = scope
  scope.dispose = (options) => {
    if (scope.cache.size > 0) return dispose(options).finally(() => { ownership.owner = undefined })
    ownership.owner = undefined
    return dispose(options)
  }
  const local = contextOf(views.request.server)?.local
  if (local !== undefined) scope.register(local.resolvers)
}
