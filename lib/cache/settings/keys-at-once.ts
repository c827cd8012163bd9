// How many keys of one `getMany` are read at a time. Each takes kilobytes of heap until it has its value.
import { getHeapStatistics } from 'node:v8'
import type { Settings } from './settings.js'

/** Fits a heap of 128 MB, and the queue of `maxLoads`. */
const USUAL = 4000
/** Where the batches are small anyway, this halves the time that a small heap spends collecting. */
const IN_SMALL_BATCHES = 1000
const MOST_IN_ONE_BATCH = 2 ** 17
/** The limit that V8 reports for an old generation of 128 MB is up to this. */
const SMALL_HEAP = 320 * 2 ** 20
/** About three times what a key takes on its way through Redis. */
const HEAP_FOR_A_KEY = 12_000

const FITTING_THE_HEAP = Math.floor((getHeapStatistics().heap_size_limit - SMALL_HEAP) / HEAP_FOR_A_KEY)

export function keysAtOnce ({ getMany, maxBatchSize = Infinity, maxLoads = Infinity }: Settings): number {
  if (maxBatchSize <= IN_SMALL_BATCHES) return IN_SMALL_BATCHES - IN_SMALL_BATCHES % maxBatchSize
  if (getMany === undefined || maxLoads < Infinity) return USUAL
  // The list stays one query as far as the heap allows.
  return Math.max(USUAL, Math.min(FITTING_THE_HEAP, MOST_IN_ONE_BATCH))
}
