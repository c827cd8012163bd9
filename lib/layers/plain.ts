import type { Store, StoreLayer } from '../data/store.js'
import type { PlainLayer } from '../data/types.js'

/** Adapts `{ get, set, clear }` on original keys and bare values. */
export function plainLayer (plain: PlainLayer<unknown>, name: string): StoreLayer {
  return {
    name,
    bare: true,
    readOnly: plain.set === undefined,
    open (host) {
      const store: Store = {
        async get ({ key }) {
          const value = await plain.get(key)
          if (value === undefined) return undefined
          const time = host.now()
          return { entry: { value, loadedAt: time, storedAt: time, ttl: Infinity, fixed: false, tags: [] } }
        }
      }
      if (plain.set !== undefined) {
        // What the user's `set` returns is dropped, since `false` would mean a void lease.
        store.set = async ({ key, entry, keep }) => {
          await plain.set?.(key, entry.value, { ttl: Math.ceil(keep) })
        }
      }
      if (plain.clear !== undefined) store.clear = ({ key }) => plain.clear?.(key)
      return store
    }
  }
}
