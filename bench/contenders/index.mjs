// Each contender is a module whose `open(setup)` gives `{ get(key), clear(key) }`. `get` may answer without a
// promise. In `setup`:
//
//   load(key)   the origin
//   entries     how many entries memory must hold; 0 for no memory layer
//   url         a Redis server, if there is to be one
//   fleet       whether to turn on what the contender offers for several instances and for a sick Redis
//
// The two peers of the shop also take a `name` for the cache, and a `ttl`.
export const TTL = 600_000
/** The default of fastify-asc, and given to the peers in `fleet` set-ups. */
export const REDIS_TIMEOUT = 250

export const REDIS_PEERS = ['layered-loader', 'async-cache-dedupe', 'bentocache', 'cacheable', 'asc']
export const PEERS = ['lru-cache', ...REDIS_PEERS]

export async function openContender (name, setup) {
  const { open } = await import(`./${name.toLowerCase()}.mjs`)
  return await open(setup)
}
