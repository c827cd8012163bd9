// Decides which data a level's caches are. A level that changes only layers and times binds the inherited engine with a
// new policy. One that states a setting of DEFINING defines different data, with an engine of its own.
//
// During the boot a context is bound again whenever a further registration may have changed it. What has not changed is
// kept, and an engine whose settings have changed is replaced.
import { isDeepStrictEqual } from 'node:util'
import type { Engine } from '../cache/engine.js'
import { Handle } from '../cache/handle.js'
import { ttlOf } from '../cache/settings/policy.js'
import { overlay } from '../cache/settings/settings.js'
import { fail } from '../util/errors.js'
import { OWN, retarget, unknownCache, type Binding, type Bindings } from './bindings.js'
import { hasLoader, statedFor, type Level, type PluginSettings } from './level.js'
import type { Registry } from './registry.js'

const DEFINING = ['get', 'getMany', 'normalizeKey', 'partition', 'namespace', 'scope', 'version'] as const

/** What lies around a level. */
export interface Surroundings {
  readonly bindings: Bindings
  /** What the levels there state for all caches. */
  readonly shared: PluginSettings
}

interface Redefinition {
  readonly parent: Engine
  readonly engine: Engine
  readonly settings: PluginSettings
  readonly stem: string
  readonly url: string | undefined
}

/** The app-wide face of a cache with `scope: 'request'`, which has nothing to read or clear. */
class OutsideRequest extends Handle {
  protected override idOf (): never {
    throw fail('ASC_ERR_REQUEST_SCOPE', `${this.engine.label} has scope: 'request'. Resolve it from request.diScope`)
  }
}

export class Binder {
  private readonly redefinitions: Redefinition[] = []
  private readonly defined: Engine[] = []

  constructor (private readonly registry: Registry) {}

  /** `earlier` is the last result for the same context. */
  bind (outer: Surroundings, level: Level, cradle: unknown, earlier?: Bindings): Bindings {
    const named = new Set([...outer.bindings.keys(), ...level.caches.keys()])
    named.delete(OWN)
    const bindings = new Map<string, Binding>()
    for (const name of [...named, OWN]) {
      const binding = this.bindOne(name, outer, level, cradle, earlier?.get(name))
      // An app with named caches may never use the context's own, so what rules that out waits until it does.
      const mayGoUnused = name === OWN && named.size > 0
      if (binding.handle instanceof Error && !mayGoUnused) throw binding.handle
      bindings.set(name, binding)
    }
    return bindings
  }

  /** The engines with app-wide data that were defined since the last call. */
  takeDefined (): Engine[] {
    return this.defined.splice(0).filter((engine) => this.registry.isCurrent(engine))
  }

  private bindOne (name: string, outer: Surroundings, level: Level, cradle: unknown, before?: Binding): Binding {
    const inherited = outer.bindings.get(name)
    if (inherited === undefined && level.url !== undefined) {
      throw unknownCache(outer.bindings, name, `the context of ${level.label}`)
    }
    const stated = statedFor(level, name)
    const settings = inherited === undefined ? overlay(outer.shared, stated) : inherit(inherited, stated, outer)
    if (before !== undefined) {
      if (this.stillHolds(before, inherited, settings)) return before
      if (!isInherited(before.engine, before.inherited)) this.registry.retire(before.engine)
    }

    const engine = inherited === undefined
      ? this.define(name, settings, settings.namespace ?? level.prefix, level)
      : this.redefine(inherited, settings, level)
    if (settings.scope !== 'request') engine.cradle ??= cradle
    const overridesTtl = engine === inherited?.engine && changesTtl(inherited, stated, settings)
    let handle = this.tryOpen(engine, settings, overridesTtl, cradle)
    if (handle instanceof Handle && before?.handle instanceof Handle) handle = retarget(before.handle, handle)
    return { engine, settings, inherited, overridesTtl, handle }
  }

  private stillHolds (before: Binding, inherited: Binding | undefined, settings: PluginSettings): boolean {
    if (before.inherited !== inherited || !this.registry.isCurrent(before.engine)) return false
    return isDeepStrictEqual(before.settings, settings)
  }

  private tryOpen (engine: Engine, settings: PluginSettings, overridesTtl: boolean, cradle: unknown): Handle | Error {
    try {
      if (settings.scope === 'request') {
        return new OutsideRequest(engine, engine.addPolicy({ ...settings, layers: [] }), cradle)
      }
      this.registry.claim(engine, settings)
      return new Handle(engine, engine.addPolicy(settings, overridesTtl ? 'overrides' : 'inherits'), cradle)
    } catch (error) {
      return error instanceof Error ? error : new Error(String(error))
    }
  }

  private define (name: string, settings: PluginSettings, namespace: string, level: Level, divides = false): Engine {
    const definition = { name, namespace, settings, level, divides }
    if (settings.scope === 'request') return this.registry.create(definition)
    const dividesOnRoute = divides && level.url !== undefined
    const engine = dividesOnRoute ? this.registry.create(definition) : this.registry.mount(definition)
    this.defined.push(engine)
    return engine
  }

  private inVersion (parent: Engine, settings: PluginSettings): Engine {
    if (settings.scope === 'request') return parent
    const { engine, isNew } = this.registry.inVersion(parent, settings)
    if (!isNew) return engine
    engine.cradle = parent.cradle
    const [divided] = parent.items.ancestors as Engine[]
    if (divided !== undefined) engine.follow(divided)
    this.defined.push(engine)
    return engine
  }

  private redefine (inherited: Binding, settings: PluginSettings, level: Level): Engine {
    const parent = inherited.engine
    const changed = differences(inherited.settings, settings).filter((name) => name !== 'version')
    if (changed.length === 0) {
      return settings.version === inherited.settings.version ? parent : this.inVersion(parent, settings)
    }

    const stem = settings.namespace ?? level.prefix
    const wanted = { parent, settings, stem, url: level.url }
    const twin = this.redefinitions.find((other) => this.registry.isCurrent(other.engine) && isSameData(other, wanted))
    if (twin !== undefined) return twin.engine

    const divides = changed.length === 1 && changed[0] === 'partition' && settings.scope !== 'request'
    let namespace = stem
    if (level.url !== undefined && !changed.includes('namespace')) {
      namespace = `${stem} ${level.url}${level.constraints ?? ''}`
    } else if (divides && !parent.partitioned && stem === this.registry.statedNamespaceOf(parent)) {
      namespace = `${parent.namespace} partitioned`
    }
    const engine = this.define(parent.name, settings, namespace, level, divides)
    // Its values come from the same rows, so a write that clears the parent must not leave them behind.
    if (divides && engine.scope !== parent.scope) engine.follow(parent)
    this.redefinitions.push({ ...wanted, engine })
    return engine
  }
}

function isInherited (engine: Engine, outer: Binding | undefined): boolean {
  return outer !== undefined && (outer.engine === engine || isInherited(engine, outer.inherited))
}

function inherit ({ settings: outer }: Binding, stated: PluginSettings, { shared }: Surroundings): PluginSettings {
  const kept = { ...outer }
  // A level that shortens `ttl` wants nothing older, so the stale windows hold there only if it states them again.
  if (stated.ttl !== undefined && stated.ttl < ttlOf(outer)) kept.staleWhileRevalidate = kept.staleIfError = 0
  // A cache's own `keyOf` describes the rows of the loader that is being replaced.
  if (hasLoader(stated)) kept.keyOf = shared.keyOf
  // The same loader still reads the same tables.
  const addsFollows = !hasLoader(stated) && outer.follows !== undefined && stated.follows !== undefined
  return overlay(kept, addsFollows ? { ...stated, follows: [...outer.follows ?? [], ...stated.follows ?? []] } : stated)
}

function changesTtl (inherited: Binding, stated: PluginSettings, settings: PluginSettings): boolean {
  return inherited.overridesTtl || stated.ttl !== undefined || ttlOf(settings) !== ttlOf(inherited.settings)
}

function differences (one: PluginSettings, other: PluginSettings): Array<typeof DEFINING[number]> {
  return DEFINING.filter((name) => {
    return name === 'scope' ? (one.scope ?? 'app') !== (other.scope ?? 'app') : one[name] !== other[name]
  })
}

function isSameData (one: Redefinition, other: Omit<Redefinition, 'engine'>): boolean {
  if (one.parent !== other.parent || one.stem !== other.stem) return false
  // Routes of one URL, such as its GET and PUT, may each spell out the same function of the request or of the key.
  const sameUrl = one.url !== undefined && one.url === other.url
  return differences(one.settings, other.settings).every((name) => {
    const mayBeSpeltOut = sameUrl && (name === 'partition' || name === 'normalizeKey')
    return mayBeSpeltOut && String(one.settings[name]) === String(other.settings[name])
  })
}
