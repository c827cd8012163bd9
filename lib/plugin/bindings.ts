// A binding is a cache as one level sees it. A level that changes only layers and times binds the same engine with a new
// policy. One that brings its own loader, partition, namespace or scope defines different data, with an engine of its own.
import type { Engine } from '../cache/engine.js'
import { fail } from '../util/errors.js'
import { Handle } from '../cache/handle.js'
import { suggest } from '../util/options.js'
import { ttlOf } from '../cache/settings/policy.js'
import { overlay } from '../cache/settings/settings.js'
import type { Responses } from '../http/responses/index.js'
import type { Level, PluginSettings } from './level.js'
import type { Registry } from './registry.js'

/** The name of `fastify.asc`. */
export const OWN = 'asc'

const DEFINING = ['get', 'getMany', 'partition', 'namespace', 'scope'] as const

export interface Binding {
  readonly engine: Engine
  readonly settings: PluginSettings
  readonly overridesTtl: boolean
  /** Or why the context's own cache cannot be used. */
  readonly handle: Handle | Error
}

export type Bindings = ReadonlyMap<string, Binding>

export function find (bindings: Bindings, name: string): Binding & { handle: Handle } {
  const binding = bindings.get(name)
  if (binding === undefined) throw unknownCache(bindings, name)
  if (binding.handle instanceof Error) throw binding.handle
  return binding as Binding & { handle: Handle }
}

function unknownCache (bindings: Bindings, name: string, where = 'this context'): Error {
  return fail('ASC_ERR_UNKNOWN_CACHE', `No cache ${JSON.stringify(name.slice(0, 100))} is defined in ${where}; ${suggest(name, [...bindings.keys()].filter((known) => known !== OWN))}`)
}

/** The app-wide face of a cache with `scope: 'request'`, which has nothing to read or clear. */
class OutsideRequest extends Handle {
  protected override idOf (): never {
    throw fail('ASC_ERR_REQUEST_SCOPE', `${this.engine.label} has scope: 'request'. Resolve it from request.diScope`)
  }
}

interface Redefinition {
  readonly engine: Engine
  readonly settings: PluginSettings
  readonly stem: string
  readonly url: string | undefined
}

export class Binder {
  private readonly redefinitions = new Map<Engine, Redefinition[]>()

  constructor (private readonly registry: Registry, private readonly responses: Responses) {}

  /** `shared` is what the level and those around it state for all caches. */
  bind (outer: Bindings, level: Level, shared: PluginSettings, cradle: unknown): Bindings {
    const bindings = new Map<string, Binding>()
    const named = new Set([...outer.keys(), ...level.caches.keys()])
    named.delete(OWN)
    for (const name of [...named, OWN]) {
      const inherited = outer.get(name)
      if (inherited === undefined && level.url !== undefined) throw unknownCache(outer, name, `the context of ${level.label}`)
      const own = level.caches.get(name) ?? {}
      const settings = inherited === undefined ? overlay(shared, own) : inherit(inherited.settings, overlay(level.settings, own))
      const engine = inherited === undefined ? this.define(name, settings, settings.namespace ?? level.prefix, level) : this.redefine(inherited, settings, level)
      if (settings.scope !== 'request') engine.cradle ??= cradle
      const overridesTtl = engine === inherited?.engine &&
        (inherited.overridesTtl || (own.ttl ?? level.settings.ttl) !== undefined || ttlOf(settings) !== ttlOf(inherited.settings))
      let handle: Handle | Error
      try {
        handle = this.open(engine, settings, overridesTtl, cradle)
      } catch (error) {
        // An app with named caches may never use the context's own, so what rules that out waits until it does.
        if (name !== OWN || named.size === 0) throw error
        handle = error as Error
      }
      bindings.set(name, { engine, settings, overridesTtl, handle })
    }
    return bindings
  }

  private open (engine: Engine, settings: PluginSettings, overridesTtl: boolean, cradle: unknown): Handle {
    if (settings.scope === 'request') return new OutsideRequest(engine, engine.addPolicy({ ...settings, layers: [] }), cradle)
    this.registry.claim(engine, settings.layers ?? [])
    return new Handle(engine, engine.addPolicy(settings, overridesTtl ? 'overrides' : 'inherits'), cradle)
  }

  private define (name: string, settings: PluginSettings, namespace: string, level: Level): Engine {
    const engine = this.registry.create(name, namespace, level.label, settings.partition !== undefined)
    if (settings.scope !== 'request') this.responses.draw(engine)
    return engine
  }

  private redefine (inherited: Binding, settings: PluginSettings, level: Level): Engine {
    const parent = inherited.engine
    const changed = differences(inherited.settings, settings)
    if (changed.length === 0) return parent

    const stem = settings.namespace ?? level.prefix
    const known = this.redefinitions.get(parent) ?? []
    // Routes of one URL, such as its GET and PUT, may each spell out the same partition function.
    const twin = known.find((other) => other.stem === stem && differences(other.settings, settings, level.url !== undefined && other.url === level.url).length === 0)
    if (twin !== undefined) return twin.engine

    const divides = changed.length === 1 && changed[0] === 'partition' && settings.scope !== 'request'
    const suffix = level.url !== undefined && !changed.includes('namespace') ? ` ${level.url}${level.constraints ?? ''}` : divides && !parent.partitioned && stem === parent.namespace ? ' partitioned' : ''
    const engine = this.define(parent.name, settings, stem + suffix, level)
    // Its values come from the same rows, so a write that clears the parent must not leave them behind.
    if (divides && engine.scope !== parent.scope) engine.follow(parent)
    this.redefinitions.set(parent, [...known, { engine, settings, stem, url: level.url }])
    return engine
  }
}

/** A level that shortens `ttl` wants nothing older, so the stale windows hold there only if it states them again. */
function inherit (outer: PluginSettings, stated: PluginSettings): PluginSettings {
  const shortens = stated.ttl !== undefined && stated.ttl < ttlOf(outer)
  return overlay(shortens ? { ...outer, staleWhileRevalidate: 0, staleIfError: 0 } : outer, stated)
}

function differences (one: PluginSettings, other: PluginSettings, bySource = false): string[] {
  const stated = (settings: PluginSettings, name: typeof DEFINING[number]): unknown => {
    const value = name === 'scope' ? settings.scope ?? 'app' : settings[name]
    return bySource && name === 'partition' ? String(value) : value
  }
  return DEFINING.filter((name) => stated(one, name) !== stated(other, name))
}
