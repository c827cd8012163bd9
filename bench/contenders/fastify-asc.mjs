import { TTL } from './index.mjs'

export const THIS_BUILD = new URL('../../dist/lib/index.mjs', import.meta.url).href

/** `build` is the URL of another commit's entry point, and `settings` are added to the cache's. */
export async function open ({ load, entries, url, build = THIS_BUILD, settings }) {
  const { createCache, memoryLayer, redisLayer } = await import(build)
  const memory = entries > 0 ? [memoryLayer({ maxEntries: entries, maxBytes: 2 ** 31 })] : []
  const layers = url === undefined ? memory : [...memory, redisLayer({ url })]
  return createCache({ name: 'users', ttl: TTL, layers, get: load, logger: { info () {}, warn () {} }, ...settings })
}
