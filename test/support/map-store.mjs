/**
 * A store on a Map, with ages and tags but no leases, so that only the engine keeps it right. Every operation passes
 * `before(method)` and, after taking effect, `after(method)`: a test delays it there or makes it fail.
 */
export function mapStore (name = 'map') {
  const entries = new Map()
  const layer = {
    name,
    entries,
    before () {},
    after () {},
    open (host) {
      const step = (method, action) => async (argument) => {
        await layer.before(method)
        const result = action(argument)
        await layer.after(method)
        return result
      }
      return {
        get: step('get', ({ id }) => ({ entry: entries.get(id)?.until > host.now() ? entries.get(id) : undefined })),
        set: step('set', ({ id, entry, keep }) => {
          entries.set(id, { ...entry, storedAt: host.now(), until: host.now() + keep })
        }),
        clear: step('clear', ({ id }) => entries.delete(id)),
        clearTags: step('clearTags', (tags) => {
          for (const [id, entry] of entries) {
            if (entry.tags.some((tag) => tags.includes(tag))) entries.delete(id)
          }
        }),
        clearAll: step('clearAll', () => entries.clear())
      }
    }
  }
  return layer
}
