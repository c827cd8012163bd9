// Settings as one level states them: checked, with durations as numbers, and not yet merged with other levels.
import {
  callable, checkOptions, count, countUpTo, duration, flag, fraction, invalid, isRecord, orFalse, positiveDuration,
  satisfying, share, size, text, type Check, type Checked, type Place
} from '../../util/options.js'
import type { LayerResolver } from '../../data/layer-resolver.js'
import type { StoreLayer } from '../../data/store.js'
import { checkChanges, checkFollows } from '../changes/settings.js'
import type { CacheSettings, Loader } from '../types.js'

export interface LayerChoice {
  readonly layer: StoreLayer
  readonly ttl: number | undefined
}

type Callback<Name extends keyof CacheSettings> = NonNullable<CacheSettings<unknown>[Name]>

const textOrNumber = satisfying<string | number>(
  (given) => typeof given === 'string' ? given !== '' && given.length <= 200 : Number.isFinite(given),
  'a number, or text of 1 to 200 characters'
)

const CHECKS = {
  ttl: duration,
  get: callable<Loader<unknown>>('(key, context) => value'),
  getMany: callable<Callback<'getMany'>>('(keys, context) => values'),
  keyOf: callable<Callback<'keyOf'>>('(value) => key'),
  normalizeKey: callable<Callback<'normalizeKey'>>('(key) => key'),
  maxBatchSize: count,
  maxLoads: count,
  tags: callable<Callback<'tags'>>('(key, value) => string[]'),
  staleWhileRevalidate: duration,
  staleIfError: duration,
  refreshAhead: orFalse(fraction, 0),
  notFoundTtl: duration,
  jitter: share,
  timeout: positiveDuration,
  softTimeout: orFalse(duration, Infinity),
  namespace: text,
  version: ((given, place) => String(textOrNumber(given, place))) satisfies Check<string>,
  track: flag,
  detached: flag,
  changes: checkChanges,
  follows: checkFollows,
  verify: share,
  clone: flag,
  onRemove: callable<Callback<'onRemove'>>('(key, reason) => void'),
  maxKeyLength: count,
  // Copying recurses, and deeper values would overflow the stack.
  maxDepth: countUpTo(1000),
  maxValueBytes: size
}

export type SettingChecks = typeof CHECKS & { layers: Check<readonly LayerChoice[]> }
export type Settings = Checked<SettingChecks>

export function settingChecks (resolve: LayerResolver): SettingChecks {
  return { layers: (given, place) => checkLayers(given, place, resolve), ...CHECKS }
}

function checkLayers (given: unknown, { owner, option }: Place, resolve: LayerResolver): LayerChoice[] {
  if (!Array.isArray(given)) throw invalid({ owner, option }, given, "an array of layers, such as ['memory']")
  const seen = new Set<unknown>()
  return given.flatMap((setting: unknown, index) => {
    // As `process.env.REDIS_URL && redisLayer(…)` leaves one.
    if (!setting) return []
    const place = { owner, option: `${option}[${index}]` }
    const { use, ttl } = isRecord(setting) && 'use' in setting && !('get' in setting)
      ? checkOptions(setting, { use: resolve, ttl: duration }, owner, place.option)
      : { use: undefined, ttl: undefined }
    const layer = use ?? resolve(setting, place)
    if (seen.has(layer.location ?? layer)) throw invalid(place, setting, 'a layer that is not in the list already')
    seen.add(layer.location ?? layer)
    return { layer, ttl }
  })
}

/** Lays an inner level over an outer one. The two loaders go together: an inner `get` also hides an outer `getMany`. */
export function overlay<S extends Settings> (outer: S, inner: S): S {
  const hidden = inner.get !== undefined || inner.getMany !== undefined ? { get: undefined, getMany: undefined } : {}
  return { ...outer, ...hidden, ...inner }
}
