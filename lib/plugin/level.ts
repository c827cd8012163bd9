// A level is one place where settings are stated: a registration of the plugin, or a route's `config.asc`.
import { checkOptions, flag, invalid, isRecord, satisfying, type Checked } from '../util/options.js'
import { overlay, settingChecks, type SettingChecks } from '../cache/settings/settings.js'
import type { LayerResolver } from '../data/layer-resolver.js'
import { HTTP_CHECKS, response, type ResponseSettings } from '../http/settings.js'

const scope = satisfying<'app' | 'request'>((given) => given === 'app' || given === 'request', "'app' or 'request'")
const cachesByName = satisfying<object>(isRecord, 'an object of caches by name')

export type PluginSettings = Checked<SettingChecks & typeof HTTP_CHECKS & { scope: typeof scope }>

export interface Where {
  /** The level as messages name it. */
  readonly label: string
  readonly prefix: string
  /** The name of the plugin that made the context. Set on a registration. */
  readonly module?: string
  /** Set on a route. */
  readonly url?: string
  /** Tells a route from the others of its URL. */
  readonly constraints?: string
}

export interface Level extends Where {
  /** For all its caches. */
  readonly settings: PluginSettings
  readonly caches: ReadonlyMap<string, PluginSettings>
  /** Where the level is several registrations: what takes the place of `settings` for those in `caches`. */
  readonly cacheDefaults?: PluginSettings
  readonly response: ResponseSettings | false | undefined
  /** Only a route can state it. */
  readonly clearsUrl?: boolean
}

export function parseLevel (given: unknown, where: Where, resolve: LayerResolver): Level {
  const checks = { ...settingChecks(resolve), ...HTTP_CHECKS, scope }
  const ofRoute = where.url === undefined ? undefined : { clearsUrl: flag }
  const checked = checkOptions(given, { ...checks, response, caches: cachesByName, ...ofRoute }, where.label)
  const { caches: named = {}, response: stated, clearsUrl, ...settings } = checked
  const caches = new Map<string, PluginSettings>()
  for (const [name, options] of Object.entries(named)) {
    if (name === '' || !isRecord(options)) {
      throw invalid({ owner: where.label, option: `caches.${name}` }, options, 'settings such as { get }, under a name')
    }
    caches.set(name, checkOptions(options, checks, `cache ${JSON.stringify(name)} in ${where.label}`))
  }
  return { ...where, settings, caches, response: stated, clearsUrl }
}

/** All that the level says about one cache. */
export function statedFor ({ settings, caches, cacheDefaults = settings }: Level, name: string): PluginSettings {
  const own = caches.get(name)
  return own === undefined ? settings : overlay(cacheDefaults, own)
}

export function hasLoader ({ get, getMany }: { get?: unknown, getMany?: unknown }): boolean {
  return get !== undefined || getMany !== undefined
}
