import type { Address, Shard } from './keyspace.js'

/** Keys or tags in one script. Each takes up to two arguments, and some servers take no more than 3,999. */
const MAX_BATCH = 1000
const MAX_BYTES = 2 ** 22

type Sized = Address & { readonly bytes?: number }
type Send<Item, Result> = (keys: string[], items: readonly Item[]) => Promise<readonly Result[]>

export function * chunksOf<Item> (items: readonly Item[]): Generator<readonly Item[]> {
  for (let from = 0; from < items.length; from += MAX_BATCH) yield items.slice(from, from + MAX_BATCH)
}

/**
 * Sends the items with one call for each shard, all at once, and returns their results in order. Very many go in
 * several such rounds, because a script blocks Redis while it runs and each must be answered within the timeout.
 */
export async function sendByShard<Item extends Sized, Result> (
  items: readonly Item[],
  send: Send<Item, Result>
): Promise<readonly Result[]> {
  const results: Result[] = []
  for (let from = 0, end = 0; from < items.length; from = end) {
    end = endOfRound(items, from)
    if (end - from === items.length) return await sendRound(items, send)
    results.push(...await sendRound(items.slice(from, end), send))
  }
  return results
}

function endOfRound (items: readonly Sized[], from: number): number {
  const limit = Math.min(from + MAX_BATCH, items.length)
  let end = from
  for (let bytes = 0; end < limit && bytes < MAX_BYTES; end++) bytes += items[end]?.bytes ?? 0
  return end
}

function sendRound<Item extends Sized, Result> (items: readonly Item[], send: Send<Item, Result>) {
  const { shard } = items[0] as Item
  return items.every((item) => item.shard === shard) ? send(keysOf(shard, items), items) : sendSpread(items, send)
}

async function sendSpread<Item extends Sized, Result> (items: readonly Item[], send: Send<Item, Result>) {
  const byShard = new Map<Shard, number[]>()
  items.forEach(({ shard }, position) => {
    const positions = byShard.get(shard)
    if (positions === undefined) byShard.set(shard, [position])
    else positions.push(position)
  })
  const results = new Array<Result>(items.length)
  await Promise.all(Array.from(byShard, async ([shard, positions]) => {
    const some = positions.map((position) => items[position] as Item)
    const answers = await send(keysOf(shard, some), some)
    positions.forEach((position, index) => { results[position] = answers[index] as Result })
  }))
  return results
}

function keysOf ({ ledger }: Shard, items: readonly Address[]): string[] {
  const keys = [ledger]
  for (const { key } of items) keys.push(key)
  return keys
}
