// The Lua that runs in Redis. docs/redis-format.md describes what it stores.
import type { Argument, Socket } from './endpoint.js'
import type { Script } from './lua/base.js'

export { LINGER, random, type Script } from './lua/base.js'
export { ANNOUNCE, UNTOLD } from './lua/bus.js'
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

export function sendSource (socket: Socket, script: Script, keys: readonly string[], args: readonly Argument[]) {
  return socket.callBuffer('eval', [script.source, keys.length, ...keys, ...args])
}

/** For a script that the server has seen. */
export function sendHash (socket: Socket, script: Script, keys: readonly string[], args: readonly Argument[]) {
  return socket.callBuffer('evalsha', [script.sha, keys.length, ...keys, ...args])
}
