// A memory layer is one table of rows, with one eviction policy and one sweeper, which all its caches share. Each cache
// has a store, which finds its own rows by id and by tag.
import { checkOptions, count, finiteSize, layerName } from '../../util/options.js'
import type { StoreLayer } from '../../data/store.js'
import { Eviction } from './eviction.js'
import { Rows } from './rows.js'
import { MemoryStore } from './store.js'
import { Sweeper } from './sweeper.js'

/** The bounds of a memory layer. They cover all the caches that use the layer together. */
export interface MemoryLayerOptions {
  /** The estimated heap that entries, keys and kept response bytes may take, in bytes or as text. Default `'64mb'`. */
  maxBytes?: number | string
  /** Default: no limit besides `maxBytes`. */
  maxEntries?: number | string
  /** Shown in `stats()` and `Cache-Status`. Default `'memory'`. */
  name?: string
}

const CHECKS = {
  maxBytes: finiteSize,
  maxEntries: count,
  name: layerName
}

/** A bounded layer in the process's memory, whose eviction resists scans. */
export function memoryLayer (options: MemoryLayerOptions = {}): StoreLayer {
  const checked = checkOptions(options, CHECKS, 'memoryLayer')
  const { maxBytes = 64 * 2 ** 20, maxEntries = Infinity, name = 'memory' } = checked
  const rows = new Rows()
  const shared = { rows, eviction: new Eviction(rows, maxBytes, maxEntries), sweeper: new Sweeper(rows) }
  return { name, local: true, open: (host) => new MemoryStore(host, shared) }
}
