// One definition of a cache may be used in several places: a module under two prefixes, or shared settings in two
// folders. Each such mount keeps its own entries, since its loader may close over data of its own. They may as well
// read the same rows, so an invalidation of one goes to all.
//
// A closure is a new function on each mount, so definitions are told by their name and the text of their loaders.
import type { Engine } from '../cache/engine.js'
import type { Invalidation } from '../cache/write/invalidation.js'
import { withoutPartition } from '../data/keys.js'
import { isUserTag } from '../data/tags.js'
import { OWN } from './bindings.js'
import { hasLoader, type Level, type PluginSettings } from './level.js'

export interface Definition {
  readonly name: string
  readonly namespace: string
  readonly settings: PluginSettings
  readonly level: Pick<Level, 'label' | 'prefix' | 'module' | 'url'>
}

export interface Mount extends Definition {
  readonly engine: Engine
}

const EVERYTHING: Invalidation = { kind: 'all' }

/** Equal for the mounts of one definition. A stated `namespace` sets a mount apart. */
export function identityOf ({ name, settings, level }: Definition): string {
  const { get, getMany, namespace } = settings
  // The loaders of `fastify.asc` stand in the module's handlers.
  const loaders = name === OWN && !hasLoader(settings) ? [level.module] : [String(get), String(getMany)]
  return JSON.stringify([name, namespace, ...loaders])
}

/** Whether the two would write the same keys outside the process. */
export function collide (one: Definition, other: Definition): boolean {
  return one.namespace === other.namespace && [one, other].every(({ settings: { layers = [] } }) => {
    return layers.some(({ layer }) => layer.local !== true && layer.readOnly !== true)
  })
}

/**
 * The namespace of a mount that collides with `rivals`. A prefix is the same on every instance and in every release.
 * The order of loading is not, so it numbers only mounts that have the very same loaders.
 */
export function namespaceApart (mount: Definition, rivals: readonly Mount[]): string {
  const { namespace, settings, level } = mount
  const byPrefix = settings.namespace !== undefined && level.url === undefined && level.prefix !== ''
  const stem = byPrefix && rivals.some((rival) => rival.level.prefix !== level.prefix)
    ? `${namespace} ${level.prefix}`
    : namespace
  const isTaken = (wanted: string): boolean => rivals.some(({ engine }) => engine.namespace === wanted)
  const sameLoaders = hasLoader(settings) && rivals.every(({ level: { prefix }, settings: { get, getMany } }) => {
    return prefix !== level.prefix || (get === settings.get && getMany === settings.getMany)
  })
  let apart = stem
  if (sameLoaders) for (let number = 2; isTaken(apart); number++) apart = `${stem} #${number}`
  return apart
}

/** Makes each mount pass its invalidations to all the others. */
export function link (mounts: readonly Mount[]): void {
  for (const from of mounts) {
    const others = mounts
      .filter((to) => to !== from)
      .map((to) => ({ engine: to.engine, translate: translator(from.settings, to.settings) }))
    from.engine.invalidator.mounts = others
  }
}

/** Where the two do not spell their entries alike, the receiver drops more than was asked. */
function translator (from: PluginSettings, to: PluginSettings): (change: Invalidation) => Invalidation {
  const sameKeys = String(from.normalizeKey) === String(to.normalizeKey)
  const samePartitions = String(from.partition) === String(to.partition)
  return (change) => {
    if (change.kind === 'all') return change
    if (change.kind === 'tags') return samePartitions || change.tags.every(isUserTag) ? change : EVERYTHING
    if (sameKeys && samePartitions) return change
    if (!sameKeys || to.partition !== undefined || change.kind !== 'key') return EVERYTHING
    return { kind: 'key', id: withoutPartition(change.id) }
  }
}
