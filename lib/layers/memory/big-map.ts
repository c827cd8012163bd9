import { hash } from './hash.js'

const FIRST_CAPACITY = 16_000
const SHARDS = 128

/**
 * A map from text that never stalls. V8 rehashes a Map in one go, which takes tens of milliseconds at a million
 * entries, so what does not fit a first, modest Map is spread over many. Small caches never pay for the extra hash.
 */
export class BigMap<V> {
  size = 0
  private readonly first = new Map<string, V>()
  private shards: Array<Map<string, V>> | undefined

  get (key: string): V | undefined {
    return this.first.get(key) ?? this.shardOf(key)?.get(key)
  }

  /** The key must be absent. */
  add (key: string, value: V): void {
    this.size++
    if (this.first.size < FIRST_CAPACITY) {
      this.first.set(key, value)
    } else {
      this.shards ??= Array.from({ length: SHARDS }, () => new Map())
      this.shardOf(key)?.set(key, value)
    }
  }

  delete (key: string): void {
    const found = this.first.delete(key) || this.shardOf(key)?.delete(key)
    if (found === true) this.size--
  }

  * values (): Generator<V, undefined> {
    yield * this.first.values()
    for (const shard of this.shards ?? []) yield * shard.values()
  }

  private shardOf (key: string): Map<string, V> | undefined {
    return this.shards?.[hash(key) & (SHARDS - 1)]
  }
}
