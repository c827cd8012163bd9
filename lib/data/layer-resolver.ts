// How the settings reach the layers, which the engine does not import.
import type { Place } from '../util/options.js'
import type { StoreLayer } from './store.js'

/** Turns a layer, a plain layer or a name into a layer, or throws. */
export type LayerResolver = (given: unknown, place: Place) => StoreLayer

/** Where the names of layers are looked up. */
export interface LayerRegistry {
  names (): string[]
  resolve (name: string, place: Place): unknown
}
