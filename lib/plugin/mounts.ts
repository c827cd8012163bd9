// One definition of a cache may be used in several places: a module under two prefixes, or shared settings in two
// folders. Each such mount keeps its own entries, since its loader may close over data of its own. They may as well
// read the same rows, so an invalidation of one goes to all.
//
// A closure is a new function on each mount, so definitions are told by their name and the text of their loaders.
import type { Engine } from '../cache/engine.js'
import { changeWithSpellings, keysOf, refOf, type Invalidation } from '../cache/write/invalidation.js'
import { withoutPartition } from '../data/keys.js'
import { isUserTag } from '../data/tags.js'
import { OWN } from './bindings.js'
import { hasLoader, type Level, type PluginSettings } from './level.js'

export interface Definition {
  readonly name: string
  readonly namespace: string
  readonly settings: PluginSettings
  readonly level: Pick<Level, 'label' | 'prefix' | 'module' | 'url'>
  /** Whether it is an inherited cache in partitions, which hears of changes from that one. */
  readonly divides?: boolean
}

interface Mount extends Definition {
  readonly engine: Engine
}

const EVERYTHING: Invalidation = { kind: 'all' }

/** Equal for the mounts of one definition. A stated `namespace` sets a mount apart. */
export function identityOf ({ name, settings, level, divides = false }: Definition): string {
  const { get, getMany, namespace, partition } = settings
  // The loaders of `fastify.asc` and of the responses stand in the module's handlers.
  const isInline = name.split('.')[0] === OWN && !hasLoader(settings)
  const loaders = isInline ? [level.module] : [String(get), String(getMany)]
  return JSON.stringify([name, namespace, divides && String(partition), ...loaders])
}

/** The mounts of one definition. */
export class Mounts {
  private readonly members = new Map<Engine, Mount>()
  /** Left by a mount that had to move to keys of its own. It stays to hear workers, who know only the old keys. */
  private readonly vacated = new Set<Engine>()

  /** Set while there is just one. */
  get sole (): Engine | undefined {
    return this.members.size === 1 ? [...this.members.keys()][0] : undefined
  }

  definitionOf (engine: Engine): Definition {
    return this.members.get(engine) as Mount
  }

  find (scope: string, version: string | undefined): Engine | undefined {
    return this.inUse.find(({ engine, settings }) => engine.scope === scope && settings.version === version)?.engine
  }

  isVacated (engine: Engine): boolean {
    return this.vacated.has(engine)
  }

  /**
   * Returns the namespace of a further mount. Where a stated one would give two mounts the same keys, each gets its
   * prefix added, which is the same in every release. The order of loading is not, so the first has to move too.
   */
  makeRoomFor (mount: Definition): string {
    const rivals = this.inUse.filter((other) => collide(other, mount))
    const elsewhere = rivals.filter(({ level }) => level.prefix !== mount.level.prefix)
    for (const rival of elsewhere) {
      if (rival.engine.namespace === rival.namespace && canTakePrefix(rival)) this.vacated.add(rival.engine)
    }
    const { namespace, level } = mount
    const stem = elsewhere.length > 0 && canTakePrefix(mount) ? `${namespace} ${level.prefix}` : namespace

    // Under one prefix only the order is left, which will do if it cannot matter whose entries a mount gets.
    const beside = rivals.filter((rival) => !elsewhere.includes(rival))
    if (!beside.every((rival) => haveSameLoaders(rival.settings, mount.settings))) return stem
    let free = stem
    for (let number = 2; beside.some(({ engine }) => engine.namespace === free); number++) free = `${stem} #${number}`
    return free
  }

  add (mount: Mount): void {
    for (const other of this.members.values()) {
      link(mount, other)
      link(other, mount)
    }
    this.members.set(mount.engine, mount)
  }

  remove (removed: Engine): void {
    this.members.delete(removed)
    removed.invalidator.mounts = []
    for (const { invalidator } of this.members.keys()) {
      invalidator.mounts = invalidator.mounts.filter(({ engine }) => engine !== removed)
    }
  }

  private get inUse (): Mount[] {
    return [...this.members.values()].filter(({ engine }) => !this.vacated.has(engine))
  }
}

/** Whether the two would write the same keys outside the process. */
function collide (one: Definition, other: Definition): boolean {
  return one.namespace === other.namespace && writesOutside(one) && writesOutside(other)
}

function writesOutside ({ settings: { layers = [] } }: Definition): boolean {
  return layers.some(({ layer }) => layer.local !== true && layer.readOnly !== true)
}

/** A namespace that is not stated has the prefix already, and a route's has its URL. */
function canTakePrefix ({ settings, level }: Definition): boolean {
  return settings.namespace !== undefined && level.url === undefined && level.prefix !== ''
}

function haveSameLoaders (one: PluginSettings, other: PluginSettings): boolean {
  const differing = (['get', 'getMany', 'normalizeKey', 'partition'] as const).some((name) => one[name] !== other[name])
  return hasLoader(one) && !differing
}

function link (from: Mount, to: Mount): void {
  const { invalidator } = from.engine
  invalidator.mounts = [...invalidator.mounts, { engine: to.engine, translate: translator(from.settings, to.settings) }]
}

/** Where the two do not spell their entries alike, the receiver drops more than was asked. */
function translator (from: PluginSettings, to: PluginSettings): (change: Invalidation) => Invalidation {
  const sameKeys = String(from.normalizeKey) === String(to.normalizeKey)
  const samePartitions = String(from.partition) === String(to.partition)
  return (change) => {
    if (change.kind === 'all') return change
    if (change.kind === 'tags') return samePartitions || change.tags.every(isUserTag) ? change : EVERYTHING
    if (sameKeys && samePartitions) return change
    if (!sameKeys || to.partition !== undefined) return EVERYTHING
    return changeWithSpellings(keysOf(change).named.map(({ id }) => refOf(withoutPartition(id))))
  }
}
