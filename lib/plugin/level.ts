// A level is one place where settings are stated: a registration of the plugin, or a route's `config.asc`.
import { checkOptions, invalid, isRecord, satisfying, type Checked } from '../util/options.js'
import { settingChecks, type SettingChecks } from '../cache/settings/settings.js'
import type { LayerResolver } from '../data/layer-resolver.js'
import { HTTP_CHECKS, response, type ResponseSettings } from '../http/settings.js'

const scope = satisfying<'app' | 'request'>((given) => given === 'app' || given === 'request', "'app' or 'request'")

export type PluginSettings = Checked<SettingChecks & typeof HTTP_CHECKS & { scope: typeof scope }>

export interface Level {
  /** The level as messages name it. */
  readonly label: string
  readonly prefix: string
  /** Set on a route. */
  readonly url?: string
  /** Tells a route from the others of its URL. */
  readonly constraints?: string
  /** For all its caches. */
  readonly settings: PluginSettings
  readonly caches: ReadonlyMap<string, PluginSettings>
  readonly response: ResponseSettings | false | undefined
}

export function parseLevel (given: unknown, where: Pick<Level, 'label' | 'prefix' | 'url' | 'constraints'>, resolve: LayerResolver): Level {
  const checks = { ...settingChecks(resolve), ...HTTP_CHECKS, scope }
  const { caches = {}, response: stated, ...settings } = checkOptions(given, { ...checks, response, caches: satisfying<object>(isRecord, 'an object of caches by name') }, where.label)
  const parsed = Object.entries(caches).map(([name, options]): [string, PluginSettings] => {
    if (name === '' || !isRecord(options)) throw invalid({ owner: where.label, option: `caches.${name}` }, options, 'settings such as { get }, under a name')
    return [name, checkOptions(options, checks, `cache ${JSON.stringify(name)} in ${where.label}`)]
  })
  return { ...where, settings, caches: new Map(parsed), response: stated }
}
