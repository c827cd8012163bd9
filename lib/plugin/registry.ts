import { Engine } from '../cache/engine.js'
import { fail } from '../util/errors.js'
import type { LayerChoice } from '../cache/settings/settings.js'
import type { Logger } from '../data/store.js'
import type { CacheStats } from '../cache/types.js'

/** One app's engines, and which keys of which layers each of them uses. */
export class Registry {
  private readonly engines = new Map<Engine, string>()
  private readonly claims = new Map<unknown, Map<string, Engine>>()

  constructor (private readonly logger: Logger) {}

  /** `where` names the level that defines the cache. */
  create (name: string, namespace: string, where: string, partitioned = false): Engine {
    const engine = new Engine({ name, namespace, logger: this.logger, partitioned })
    this.engines.set(engine, where)
    return engine
  }

  /** Throws if another definition has the same keys in one of these layers. Memory keeps each cache apart by itself. */
  claim (engine: Engine, layers: readonly LayerChoice[]): void {
    for (const { layer } of layers) {
      if (layer.local === true || layer.readOnly === true) continue
      const claims = this.claims.get(layer.location ?? layer) ?? new Map<string, Engine>()
      const keys = layer.bare === true ? '' : engine.scope
      const holder = claims.get(keys) ?? engine
      if (holder !== engine) {
        const remedy = layer.bare === true ? 'A plain layer gets original keys, so give each cache its own' : 'Give one of them another "namespace"'
        throw fail('ASC_ERR_KEY_COLLISION', `${this.describe(holder)} and ${this.describe(engine)} would use the same keys in layer "${layer.name}". ${remedy}`)
      }
      this.claims.set(layer.location ?? layer, claims.set(keys, engine))
    }
  }

  get sharesData (): boolean {
    return [...this.engines.keys()].some(({ stack }) => stack.remotes.length > 0)
  }

  async ready (): Promise<void> {
    await Promise.all(Array.from(this.engines.keys(), ({ starting }) => starting))
  }

  report (): CacheStats[] {
    return Array.from(this.engines.keys(), (engine) => engine.stats())
  }

  async close (): Promise<void> {
    // An invalidation goes on to the caches that depend on its own, so none may close before all are done.
    await Promise.all(Array.from(this.engines.keys(), (engine) => engine.invalidator.finish()))
    await Promise.all(Array.from(this.engines.keys(), (engine) => engine.close()))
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
