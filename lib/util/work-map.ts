const LEAST_TURNOVER = 256

/**
 * A map of work under way, whose entries come and go all the time.
 *
 * A Map that has rehashed leaves its old table pointing to the new one, entries and all. Once one such table is in V8's
 * old generation, all that passes through the Map afterwards survives the young collections, values included, which
 * doubled the cost of a read from Redis. Moving to a new Map now and then ends that chain.
 */
export class WorkMap<K, V> {
  private map = new Map<K, V>()
  private deletions = 0

  get size (): number {
    return this.map.size
  }

  has (key: K): boolean {
    return this.map.has(key)
  }

  get (key: K): V | undefined {
    return this.map.get(key)
  }

  set (key: K, value: V): void {
    this.map.set(key, value)
  }

  delete (key: K): boolean {
    if (!this.map.delete(key)) return false
    if (++this.deletions > LEAST_TURNOVER + 4 * this.map.size) {
      this.map = new Map(this.map)
      this.deletions = 0
    }
    return true
  }

  clear (): void {
    this.map = new Map()
  }

  /** The value that was set first. */
  oldest (): V | undefined {
    return this.map.values().next().value
  }

  /** A copy, in the order of setting. */
  entries (): Array<[K, V]> {
    return [...this.map]
  }
}
