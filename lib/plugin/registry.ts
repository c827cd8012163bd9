import { Engine } from '../cache/engine.js'
import type { LayerChoice } from '../cache/settings/settings.js'
import type { Invalidation } from '../cache/write/invalidation.js'
import type { CacheStats } from '../cache/types.js'
import type { Logger } from '../data/store.js'
import { fail } from '../util/errors.js'
import { collide, identityOf, link, namespaceApart, type Definition, type Mount } from './mounts.js'

/** One app's engines, and which keys of which layers each of them uses. */
export class Registry {
  /** Each with the label of the level that defines it. */
  private readonly engines = new Map<Engine, string>()
  private readonly claims = new Map<unknown, Map<string, Engine>>()
  private readonly mounts = new Map<string, Mount[]>()
  /** Replaced during the boot, and closed at its end. */
  private readonly retired = new Set<Engine>()
  /** Left by a mount that had to move to keys of its own. It hears workers, who know only the old keys. */
  private readonly vacated = new Set<Engine>()

  constructor (private readonly logger: Logger) {}

  create ({ name, namespace, settings, level }: Definition): Engine {
    const engine = new Engine({ name, namespace, logger: this.logger, partitioned: settings.partition !== undefined })
    this.engines.set(engine, level.label)
    return engine
  }

  /** Creates an engine that shares its invalidations with the other mounts of its definition. */
  mount (definition: Definition): Engine {
    const identity = identityOf(definition)
    const others = this.mounts.get(identity) ?? []
    const rivals = others.filter((other) => collide(other, definition))
    const inUse = rivals.filter(({ engine }) => !this.vacated.has(engine))
    const engine = this.create({ ...definition, namespace: namespaceApart(definition, inUse) })
    const mount = { ...definition, engine }
    // The first mount must not keep the plain namespace: in the next release another may be the first.
    for (const rival of inUse) {
      const moves = namespaceApart(rival, [mount]) !== rival.namespace && rival.level.prefix !== mount.level.prefix
      if (moves && rival.engine.namespace === rival.namespace) this.vacated.add(rival.engine)
    }
    this.setMounts(identity, [...others, mount])
    if (others.length === 1) {
      const places = `${this.describe((others[0] as Mount).engine)} and of ${definition.level.label}`
      const advice = 'If their data is unrelated, give each a "namespace"'
      this.logger.info({}, `fastify-asc: ${places} have one definition, so a clear of either clears both. ${advice}`)
    }
    return engine
  }

  /** `false` once the engine's level has to define it afresh. */
  isCurrent (engine: Engine): boolean {
    return this.engines.has(engine) && !this.vacated.has(engine)
  }

  /** Gives up an engine and its keys. */
  retire (engine: Engine): void {
    if (!this.isCurrent(engine)) return
    this.engines.delete(engine)
    this.retired.add(engine)
    for (const [identity, mounts] of this.mounts) {
      this.setMounts(identity, mounts.filter((mount) => mount.engine !== engine))
    }
  }

  /** Throws if another definition has the same keys in one of these layers. Memory keeps each cache apart by itself. */
  claim (engine: Engine, layers: readonly LayerChoice[]): void {
    for (const { layer } of layers) {
      if (layer.local === true || layer.readOnly === true) continue
      const claims = this.claims.get(layer.location ?? layer) ?? new Map<string, Engine>()
      const keys = layer.bare === true ? '' : engine.scope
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
    const results = await Promise.allSettled(Array.from(this.engines.keys(), (engine) => {
      return engine.invalidator.invalidate(change)
    }))
    return results.flatMap((result) => result.status === 'rejected' ? [result.reason] : [])
  }

  async ready (): Promise<void> {
    await Promise.all(Array.from(this.retired, (engine) => engine.close()))
    await Promise.all(Array.from(this.engines.keys(), ({ lifecycle }) => lifecycle.starting))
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

  private setMounts (identity: string, mounts: Mount[]): void {
    this.mounts.set(identity, mounts)
    link(mounts)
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
