// Turns what a user lists under `layers` into layers: a name, a layer, or a plain object.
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
  const layerNamed = (name: string, place: Place): StoreLayer => {
    if (registry.names().includes(name)) return toLayer(registry.resolve(name, place), place, name)
    if (name === 'memory') return memoryLayer()
    throw unknownLayer(name, place, [...new Set(['memory', ...registry.names()])])
  }
  return (given, place) => {
    if (typeof given !== 'string') return toLayer(given, place, 'plain')
    const layer = named.get(given) ?? layerNamed(given, place)
    named.set(given, layer)
    return layer
  }
}

function unknownLayer (name: string, { owner, option }: Place, known: string[]): Error {
  const problem = `${owner}: option "${option}" names the unknown layer ${JSON.stringify(name)}`
  const remedy = 'Register it in the container first, or list the layer itself, such as redisLayer({ url })'
  return fail('ASC_ERR_UNKNOWN_LAYER', `${problem}; ${suggest(name, known)}. ${remedy}`)
}

function toLayer (given: unknown, place: Place, name: string): StoreLayer {
  if (isStoreLayer(given)) {
    layerName(given.name, { ...place, option: `${place.option}.name` })
    return given
  }
  if (!isPlainLayer(given)) throw invalid(place, given, expectedInPlaceOf(given))
  const layer = adapted.get(given) ?? plainLayer(given, LAYER_NAME.test(name) ? name : 'plain')
  adapted.set(given, layer)
  return layer
}

function isStoreLayer (given: unknown): given is StoreLayer {
  return isRecord(given) && typeof given.open === 'function' && typeof given.get !== 'function'
}

const isRedisClient = (given: unknown): boolean => isRecord(given) && 'duplicate' in given
const isAbstractCache = (given: unknown): boolean => isRecord(given) && 'await' in given

function isPlainLayer (given: unknown): given is PlainLayer<unknown> {
  if (!isRecord(given) || typeof given.get !== 'function') return false
  if (isRedisClient(given) || isAbstractCache(given)) return false
  // A Map's `clear` would empty it, whatever the key.
  if (given instanceof Map) return false
  return [given.set, given.clear].every((method) => method === undefined || typeof method === 'function')
}

function expectedInPlaceOf (given: unknown): string {
  if (isRedisClient(given)) return 'a layer; wrap a Redis client in redisLayer({ client })'
  if (isAbstractCache(given)) return 'a layer; wrap an abstract-cache client in fromAbstractCache(client)'
  const builtIn = "'memory', a registration's name, memoryLayer(), redisLayer()"
  return `a layer: ${builtIn}, a store, or a plain { get, set, clear }`
}
