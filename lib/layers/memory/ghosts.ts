const CLOCK_MASK = 2 ** 22 - 1

/**
 * Remembers the keys that one queue evicted, in four bytes each: a fingerprint and the queue's count of evictions. A newer
 * ghost overwrites an older one in its slot, and two keys may be confused; either costs a little hit ratio and nothing else.
 */
export class Ghosts {
  private slots = new Int32Array(0)
  private clock = 0

  /** `code` is the key's hash. */
  add (code: number, entries: number): void {
    if (this.slots.length < 0.75 * entries) this.slots = new Int32Array(entries)
    this.clock = this.clock + 1 & CLOCK_MASK
    this.slots[(code >>> 1) % this.slots.length] = code & ~CLOCK_MASK | this.clock
  }

  /** Forgets the key, and returns how many evictions ago it left: `Infinity` if that is not known. */
  take (code: number): number {
    if (this.slots.length === 0) return Infinity
    const index = (code >>> 1) % this.slots.length
    const slot = this.slots[index] as number
    if (slot === 0 || ((slot ^ code) & ~CLOCK_MASK) !== 0) return Infinity
    this.slots[index] = 0
    return this.clock - slot & CLOCK_MASK
  }
}
