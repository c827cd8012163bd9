import type { Follower } from '../cache/changes/follower.js'
import { Engine } from '../cache/engine.js'
import { requireClearing } from '../cache/settings/requirements.js'
import type { Invalidation } from '../cache/write/invalidation.js'
import type { CacheStats } from '../cache/types.js'
import type { Logger } from '../data/store.js'
import { fail } from '../util/errors.js'
import { identityOf, Mounts, type Definition } from './mounts.js'

/** One app's engines, and which keys of which layers each of them uses. */
export class Registry {
  /** Each with the label of the level that defines it. */
  private readonly engines = new Map<Engine, string>()
  private readonly claims = new Map<unknown, Map<string, Engine>>()
  private readonly mounts = new Map<string, Mounts>()
  private readonly mountsOfEngine = new Map<Engine, Mounts>()
  /** Replaced during the boot, and closed at its end. */
  private readonly retired = new Set<Engine>()
  private followers: readonly Follower[] = []

  constructor (private readonly logger: Logger) {}

  create ({ name, namespace, settings, level }: Definition): Engine {
    const engine = new Engine({ name, namespace, logger: this.logger, partitioned: settings.partition !== undefined })
    this.engines.set(engine, level.label)
    return engine
  }

  /** Creates an engine that shares its invalidations with the other mounts of its definition. */
  mount (definition: Definition): Engine {
    const identity = identityOf(definition)
    const mounts = this.mounts.get(identity) ?? new Mounts()
    this.mounts.set(identity, mounts)
    const engine = this.create({ ...definition, namespace: mounts.makeRoomFor(definition) })
    if (mounts.sole !== undefined) this.explainMounts(mounts.sole, engine)
    mounts.add({ ...definition, engine })
    this.mountsOfEngine.set(engine, mounts)
    return engine
  }

  /** The engine that has the keys of `engine`, and so its invalidations, for the `version` of these settings. */
  inVersion (engine: Engine, settings: Definition['settings']): { engine: Engine, isNew: boolean } {
    const mounts = this.mountsOfEngine.get(engine) as Mounts
    const known = mounts.find(engine.scope, settings.version)
    if (known !== undefined) return { engine: known, isNew: false }
    const definition = { ...mounts.definitionOf(engine), settings }
    const sibling = this.create({ ...definition, namespace: engine.namespace })
    mounts.add({ ...definition, engine: sibling })
    this.mountsOfEngine.set(sibling, mounts)
    return { engine: sibling, isNew: true }
  }

  /** The namespace that the engine would have if it had not moved away from another mount. */
  statedNamespaceOf (engine: Engine): string {
    return (this.mountsOfEngine.get(engine)?.definitionOf(engine) ?? engine).namespace
  }

  /** `false` once the engine's level has to define it afresh. */
  isCurrent (engine: Engine): boolean {
    return this.engines.has(engine) && this.mountsOfEngine.get(engine)?.isVacated(engine) !== true
  }

  /** Gives up an engine and its keys. */
  retire (engine: Engine): void {
    if (!this.isCurrent(engine)) return
    this.engines.delete(engine)
    this.retired.add(engine)
    this.mountsOfEngine.get(engine)?.remove(engine)
  }

  /** Throws if another definition has the same keys in one of these layers. Memory keeps each cache apart by itself. */
  claim (engine: Engine, { layers = [], version }: Definition['settings']): void {
    for (const { layer } of layers) {
      if (layer.local === true || layer.readOnly === true) continue
      const claims = this.claims.get(layer.location ?? layer) ?? new Map<string, Engine>()
      const keys = layer.bare === true ? '' : JSON.stringify([engine.scope, version])
      const holder = claims.get(keys) ?? engine
      if (holder !== engine && this.engines.has(holder)) {
        const both = `${this.describe(holder)} and ${this.describe(engine)}`
        const remedy = layer.bare === true
          ? 'A plain layer gets original keys, so give each cache its own'
          : 'Give one of them another "namespace"'
        throw fail('ASC_ERR_KEY_COLLISION', `${both} would use the same keys in layer "${layer.name}". ${remedy}`)
      }
      this.claims.set(layer.location ?? layer, claims.set(keys, engine))
    }
  }

  get sharesData (): boolean {
    return [...this.engines.keys()].some(({ stack }) => stack.remotes.length > 0)
  }

  /** Makes the change in every cache. Returns the errors of those that failed, once all are done. */
  async invalidateAll (change: Invalidation): Promise<unknown[]> {
    const reached = new Set<unknown>()
    const results = await Promise.allSettled(Array.from(this.engines.keys(), async (engine) => {
      // One mount passes it to the others. If each did, the work would grow with the square of their number.
      const group = this.mountsOfEngine.get(engine) ?? engine
      if (reached.has(group)) return requireClearing(engine.label, engine.stack.remotes, change)
      reached.add(group)
      await engine.invalidator.invalidate(change)
    }))
    return results.flatMap((result) => result.status === 'rejected' ? [result.reason] : [])
  }

  async ready (): Promise<void> {
    await Promise.all(Array.from(this.retired, (engine) => engine.close()))
    await Promise.all(Array.from(this.engines.keys(), ({ lifecycle }) => lifecycle.starting))
    await Promise.all(Array.from(this.engines.keys(), ({ following }) => following.start()))
    this.followers = [...new Set([...this.engines.keys()].flatMap(({ following }) => following.followers))]
  }

  /** Resolves once what has been committed has reached the caches. `undefined` if the app follows no database. */
  catchUp (): Promise<unknown> | undefined {
    return this.followers.length === 0 ? undefined : Promise.all(this.followers.map(({ afterWrite }) => afterWrite()))
  }

  report (): CacheStats[] {
    return Array.from(this.engines.keys(), (engine) => engine.stats())
  }

  async close (): Promise<void> {
    const engines = [...this.engines.keys(), ...this.retired]
    // An invalidation goes on to the caches that depend on its own, so none may close before all are done.
    await Promise.all(engines.map((engine) => engine.invalidator.finish()))
    await Promise.all(engines.map((engine) => engine.close()))
  }

  private explainMounts (one: Engine, other: Engine): void {
    const fact = `${this.describe(one)} and of ${this.engines.get(other)} have one definition`
    const advice = 'If their data is unrelated, give each a "namespace"'
    this.logger.info({}, `fastify-asc: ${fact}, so a clear of either clears both. ${advice}`)
  }

  private describe (engine: Engine): string {
    return `${engine.label} of ${this.engines.get(engine)}`
  }
}

const registries = new WeakMap<object, Registry>()

/** Contexts that each register the plugin for themselves still belong to one app, which its server identifies. */
export function registryOf ({ server, log }: { server: object, log: Logger }): Registry {
  const registry = registries.get(server) ?? new Registry(log)
  registries.set(server, registry)
  return registry
}
