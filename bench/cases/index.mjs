import { faults } from './faults.mjs'
import { entries, instances, stalls } from './growth.mjs'
import { heap } from './heap.mjs'
import { traces, workloads } from './hit-ratio.mjs'
import { large, routes, scope, small } from './http.mjs'
import { coldMiss, memoryHit, redisHit } from './reads.mjs'

/** By the name of the case, which is also that of its region in docs/performance.md. */
export const cases = {
  'memory-hit': memoryHit,
  'http-1k': small,
  'http-32k': large,
  scope,
  'redis-hit': redisHit,
  'cold-miss': coldMiss,
  traces,
  workloads,
  heap,
  entries,
  routes,
  instances,
  stalls,
  faults
}
