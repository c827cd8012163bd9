import type { Address, Shard } from './keyspace.js'

/** Keys or tags in one script. Some servers take no more than 3,999 arguments in a request. */
export const MAX_BATCH = 1000
const MAX_BYTES = 2 ** 22

export function * chunksOf<Item> (items: readonly Item[]): Generator<readonly Item[]> {
  for (let from = 0; from < items.length; from += MAX_BATCH) yield items.slice(from, from + MAX_BATCH)
}

/**
 * Sends the items with one call for each shard, all at once, and returns their results in order. Very many go in several
 * such rounds, because a script blocks Redis while it runs and each must be answered within the timeout.
 */
export async function sendByShard<Item extends Address & { readonly bytes?: number }, Result> (
  items: readonly Item[],
  send: (keys: string[], items: Item[]) => Promise<readonly Result[]>,
  maxKeys = MAX_BATCH
): Promise<Result[]> {
  const results = new Array<Result>(items.length)
  for (let next = 0; next < items.length;) {
    const round = new Map<Shard, number[]>()
    const end = Math.min(next + maxKeys, items.length)
    for (let bytes = 0; next < end && bytes < MAX_BYTES; next++) {
      const item = items[next] as Item
      bytes += item.bytes ?? 0
      const positions = round.get(item.shard)
      if (positions === undefined) round.set(item.shard, [next])
      else positions.push(next)
    }
    await Promise.all(Array.from(round, async ([shard, positions]) => {
      const some = positions.map((position) => items[position] as Item)
      const answers = await send([shard.ledger, ...some.map(({ key }) => key)], some)
      positions.forEach((position, index) => { results[position] = answers[index] as Result })
    }))
  }
  return results
}
