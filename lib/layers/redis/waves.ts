import type { Address, Shard } from './keyspace.js'

const MAX_KEYS = 1000
const MAX_BYTES = 2 ** 22

/**
 * Sends the items with one call for each shard, all at once, and returns their results in order. A very large batch goes in
 * several such waves, because a script blocks Redis while it runs and each must be answered within the timeout.
 */
export async function inWaves<Item extends Address & { readonly bytes?: number }, Result> (
  items: readonly Item[],
  send: (keys: string[], items: Item[]) => Promise<readonly Result[]>
): Promise<Result[]> {
  const results = new Array<Result>(items.length)
  for (let next = 0; next < items.length;) {
    const wave = new Map<Shard, number[]>()
    for (let keys = 0, bytes = 0; next < items.length && keys < MAX_KEYS && bytes < MAX_BYTES; keys++, next++) {
      const item = items[next] as Item
      bytes += item.bytes ?? 0
      const positions = wave.get(item.shard)
      if (positions === undefined) wave.set(item.shard, [next])
      else positions.push(next)
    }
    await Promise.all(Array.from(wave, async ([shard, positions]) => {
      const some = positions.map((position) => items[position] as Item)
      const answers = await send([shard.ledger, ...some.map(({ key }) => key)], some)
      positions.forEach((position, index) => { results[position] = answers[index] as Result })
    }))
  }
  return results
}
