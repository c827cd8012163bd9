// Caches whose entries are built from the rows. Each value lists the rows that it was built from, as `[key, version]`.
//
// `pairs` reads two rows, in batches. `left` reads `pairs` or `right`, and `right` reads `left`, so the caches form a
// cycle of up to four levels in which no key waits for itself.
import { setTimeout as sleep } from 'node:timers/promises'

export const DERIVED = ['pairs', 'left', 'right']

/** `open(name, loader)` makes a cache. */
export function derivedCaches (rows, open) {
  const linger = () => Math.random() < 0.2 ? sleep(Math.random() * 10) : undefined
  const pairs = open('pairs', {
    async getMany (keys) {
      const rowKeys = keys.flatMap((key) => [key, key ^ 1])
      const values = await rows.getMany(rowKeys)
      const sources = rowKeys.map((key, index) => [key, values[index].version])
      await linger()
      return keys.map((_, index) => sources.slice(2 * index, 2 * index + 2))
    }
  })
  const left = open('left', { get: (key) => key % 2 === 0 ? pairs.get(key) : right.get(key - 1) })
  const right = open('right', {
    async get (key) {
      const sources = await left.get(key - key % 2)
      await linger()
      return [...sources, [key ^ 2, (await rows.get(key ^ 2)).version]]
    }
  })
  return { pairs, left, right }
}
