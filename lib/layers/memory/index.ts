import { checkOptions, count, layerName, satisfying } from '../../util/options.js'
import type { StoreLayer } from '../../data/store.js'
import { Eviction } from './eviction.js'
import { MemoryStore } from './store.js'

/** The bounds of a memory layer. They cover all the caches that use the layer together. */
export interface MemoryLayerOptions {
  /** The estimated heap that entries, keys and kept response bytes may take. Default 64 MiB. */
  maxBytes?: number
  /** Default: no limit besides `maxBytes`. */
  maxEntries?: number
  /** Shown in `stats()` and `Cache-Status`. Default `'memory'`. */
  name?: string
}

const CHECKS = {
  maxBytes: satisfying<number>((given) => Number.isSafeInteger(given) && (given as number) > 0, 'a finite whole number of bytes above 0'),
  maxEntries: count,
  name: layerName
}

/** A bounded layer in the process's memory, whose eviction resists scans. */
export function memoryLayer (options: MemoryLayerOptions = {}): StoreLayer {
  const { maxBytes = 64 * 2 ** 20, maxEntries = Infinity, name = 'memory' } = checkOptions(options, CHECKS, 'memoryLayer')
  const eviction = new Eviction(maxBytes, maxEntries)
  return { name, local: true, open: (host) => new MemoryStore(host, eviction) }
}
