import { fail } from '../util/errors.js'
import { invalid, isRecord, LAYER_NAME, layerName, suggest, type Place } from '../util/options.js'
import type { LayerRegistry, LayerResolver } from '../data/layer-resolver.js'
import type { StoreLayer } from '../data/store.js'
import type { PlainLayer } from '../data/types.js'
import { memoryLayer } from './memory/index.js'
import { plainLayer } from './plain.js'

const NO_REGISTRY: LayerRegistry = { names: () => [], resolve: () => undefined }

/** One object is one layer, wherever it is listed. */
const adapted = new WeakMap<object, StoreLayer>()

/** Each resolver has a built-in `'memory'` of its own, whose bound all its caches share. */
export function layerResolver (registry = NO_REGISTRY): LayerResolver {
  const named = new Map<string, StoreLayer>()
  const lookUp = (name: string, place: Place): StoreLayer => {
    if (registry.names().includes(name)) return toLayer(registry.resolve(name, place), place, name)
    if (name === 'memory') return memoryLayer()
    const known = [...new Set(['memory', ...registry.names()])]
    throw fail('ASC_ERR_UNKNOWN_LAYER', `${place.owner}: option "${place.option}" names the unknown layer ${JSON.stringify(name)}; ${suggest(name, known)}. Register it in the container first, or list the layer itself, such as redisLayer({ url })`)
  }
  return (given, place) => {
    if (typeof given !== 'string') return toLayer(given, place, 'plain')
    const layer = named.get(given) ?? lookUp(given, place)
    named.set(given, layer)
    return layer
  }
}

function toLayer (given: unknown, place: Place, name: string): StoreLayer {
  if (isRecord(given) && typeof given.open === 'function' && typeof given.get !== 'function') {
    layerName(given.name, { ...place, option: `${place.option}.name` })
    return given as unknown as StoreLayer
  }
  if (!isPlainLayer(given)) throw invalid(place, given, expectedInPlaceOf(given))
  const layer = adapted.get(given) ?? plainLayer(given, LAYER_NAME.test(name) ? name : 'plain')
  adapted.set(given, layer)
  return layer
}

function isPlainLayer (given: unknown): given is PlainLayer<unknown> {
  if (!isRecord(given) || typeof given.get !== 'function' || 'duplicate' in given || 'await' in given) return false
  // A Map's `clear` would empty it, whatever the key.
  return !(given instanceof Map) && [given.set, given.clear].every((method) => method === undefined || typeof method === 'function')
}

function expectedInPlaceOf (given: unknown): string {
  if (isRecord(given) && 'duplicate' in given) return 'a layer; wrap a Redis client in redisLayer({ client })'
  if (isRecord(given) && 'await' in given) return 'a layer; wrap an abstract-cache client in fromAbstractCache(client)'
  return "a layer: 'memory', a registration's name, memoryLayer(), redisLayer(), a store, or a plain { get, set, clear }"
}
