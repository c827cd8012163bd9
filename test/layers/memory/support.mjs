import { memoryLayer } from 'fastify-asc'
import { now } from '../../../dist/lib/util/clock.js'
import { openCache } from '../../support/helpers.mjs'

export const range = (length, prefix = '') => Array.from({ length }, (_, index) => `${prefix}${index}`)

/** A cache on the layer whose loader returns the key, with the `[key, reason]` of each removal. */
export function watchedCache (t, layer, settings) {
  const removed = []
  const cache = openCache(t, {
    layers: [layer], get: (key) => key, onRemove: (...removal) => { removed.push(removal) }, ...settings
  })
  return { cache, removed }
}

/** A layer on which each removal takes a sixteenth of a millisecond. */
export function slowed (clock) {
  const layer = memoryLayer()
  return { open: (host) => layer.open({ ...host, removed: () => clock.stall(1 / 16) }) }
}

/** A store without an engine, which records its removals as they happen. */
export function openStore (t, layer = memoryLayer({ maxBytes: 2 ** 30 }), scope = ':test') {
  const removed = []
  const store = layer.open({ scope, now, removed: (...removal) => removed.push(removal) })
  t?.teardown(() => store.close())
  const peek = (id) => store.peek(id, now())
  const put = (id, { keep = Infinity, ...fields } = {}) => {
    return store.put(id, {
      value: id, size: 0, hasBytes: false, loadedAt: now(), asOf: now(), ttl: keep, fixed: false, tags: [], ...fields
    }, keep, Infinity)
  }
  /** Reads through, and returns the share of hits. */
  const replay = (ids) => ids.filter((id) => peek(id) ?? !put(id)).length / ids.length
  return { store, removed, peek, put, replay }
}
