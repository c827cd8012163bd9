import { faults } from './faults.mjs'
import { entries, instances, stalls } from './growth.mjs'
import { heap } from './heap.mjs'
import { traces, workloads } from './hit-ratio.mjs'
import { compressed, hooked, large, scope, small } from './http.mjs'
import { postgres } from './postgres.mjs'
import { coldMiss, memoryHit, redisHit, tracking } from './reads.mjs'
import { shop, uncompressed, withoutOutsiders } from './shop.mjs'

/** By the name of the case, which is also that of its region in docs/performance.md. */
export const cases = {
  shop,
  'shop-uncompressed': uncompressed,
  'shop-inside': withoutOutsiders,
  'http-1k': small,
  'http-32k': large,
  'http-hook': hooked,
  'http-compress': compressed,
  scope,
  'memory-hit': memoryHit,
  'redis-hit': redisHit,
  'cold-miss': coldMiss,
  tracking,
  faults,
  traces,
  workloads,
  heap,
  entries,
  instances,
  stalls,
  postgres
}
