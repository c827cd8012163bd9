// The Lua that runs in Redis. docs/redis-format.md describes what it stores.
export { LINGER, random, type Script } from './lua/base.js'
export { ANNOUNCE } from './lua/bus.js'
export { LEASED, MISS, READ, TEND, VOUCH, WRITE } from './lua/entries.js'
export { HOLDER_LENGTH, LEASE_TURN } from './lua/hash.js'
export { BEAT, PROBE } from './lua/health.js'
export { CLEAR_DEPENDENTS, INVALIDATE, RECORD } from './lua/invalidation.js'

/** Longer than this many milliseconds, and Redis is told to keep something for ever. */
const LONGEST_KEEP = 2 ** 42

/** A time to keep something, as the scripts take it. */
export function keepArgument (milliseconds: number): number {
  return milliseconds > LONGEST_KEEP ? 0 : Math.ceil(milliseconds)
}
