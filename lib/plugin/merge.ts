// Makes one level of all the registrations in a context.
//
// The settings of the first registration, and of any that brings no `caches`, are the context's. Those of a further one
// that brings caches hold for its caches alone, so that one module's `ttl` or `http` is not another's.
import { isDeepStrictEqual } from 'node:util'
import { overlay } from '../cache/settings/settings.js'
import { fail } from '../util/errors.js'
import { hasLoader, type Level, type PluginSettings } from './level.js'

/** Settings that describe particular keys and values. Beside `caches` they never reach another module's. */
const PARTICULAR = ['get', 'getMany', 'keyOf', 'normalizeKey', 'tags', 'follows', 'onRemove', 'scope']

export function merge (levels: readonly [Level, ...Level[]]): Level {
  const [first] = levels
  if (levels.length === 1) return first

  const modules = levels.filter(({ caches }) => caches.size > 0)
  const general = levels.filter(({ caches }) => caches.size === 0)
  const agreed = agree(general.map(({ settings }) => settings), first.label)
  const ofFirst = modules.includes(first) ? first.settings : {}
  const storage = { ...changesOf(modules), ...storageOf(modules) }
  const cacheDefaults = overlay({ ...storage, ...without(ofFirst, PARTICULAR) }, agreed)
  const names = new Set(modules.flatMap(({ caches }) => [...caches.keys()]))
  const caches = new Map(Array.from(names, (name) => [name, settingsOfCache(name, modules)]))
  const responses = levels.map(({ response }) => response === undefined ? {} : { response })
  const { response } = agree(responses, first.label)
  return { ...first, settings: overlay({ ...storage, ...ofFirst }, agreed), caches, cacheDefaults, response }
}

/** What the registrations that name a cache state in its entry, and beside `caches`. */
function settingsOfCache (name: string, modules: readonly Level[]): PluginSettings {
  const naming = modules.filter(({ caches }) => caches.has(name))
  const owner = `cache ${JSON.stringify(name)} in ${naming[0]?.label}`
  const beside = agree(naming.map(({ settings }) => settings), owner)
  const own = agree(naming.map(({ caches }) => caches.get(name) ?? {}), owner)
  return overlay(beside, own)
}

/** A cache without the app's Redis would miss the clears of other instances, so `layers` count wherever they stand. */
function storageOf (modules: readonly Level[]): PluginSettings {
  const { layers, namespace } = modules.find(({ settings }) => settings.layers !== undefined)?.settings ?? {}
  // A plain layer has the keys of one cache.
  if (layers === undefined || layers.some(({ layer }) => layer.bare === true)) return {}
  if (layers.every(({ layer }) => layer.local === true)) return {}
  return namespace === undefined ? { layers } : { layers, namespace }
}

/** One module's source of changes serves the `follows` of all. */
function changesOf (modules: readonly Level[]): PluginSettings {
  const changes = modules.find(({ settings }) => settings.changes !== undefined)?.settings.changes
  return changes === undefined ? {} : { changes }
}

function without (settings: PluginSettings, names: readonly string[]): PluginSettings {
  return Object.fromEntries(Object.entries(settings).filter(([name]) => !names.includes(name)))
}

/** All that the registrations state, unless two contradict each other. */
function agree<S extends object> (stated: readonly S[], owner: string): S {
  const all: Record<string, unknown> = {}
  for (const settings of stated) {
    const bothLoad = hasLoader(all) && hasLoader(settings)
    const next: Record<string, unknown> = { ...settings as object }
    const compared = [...Object.keys(next).filter((name) => name in all), ...bothLoad ? ['get', 'getMany'] : []]
    const disputed = compared.find((name) => !isDeepStrictEqual(all[name], next[name]))
    if (disputed !== undefined) throw conflict(owner, disputed)
    Object.assign(all, next)
  }
  return all as S
}

function conflict (owner: string, option: string): Error {
  return fail(
    'ASC_ERR_REGISTRATION',
    `${owner} is registered twice in one context, with different values of "${option}". ` +
    'State it once, or put one registration in a child context'
  )
}
