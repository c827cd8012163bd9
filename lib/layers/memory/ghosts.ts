const CLOCK_MASK = 2 ** 22 - 1
const FINGERPRINT_MASK = ~CLOCK_MASK
const EMPTY = 0

/**
 * Remembers the keys that one queue evicted, in four bytes each: ten bits of the key's hash, above the queue's count of
 * evictions. A newer ghost overwrites an older one in its slot, and two keys may be confused. Either costs a little hit
 * ratio and nothing else.
 */
export class Ghosts {
  private slots = new Int32Array(0)
  private clock = 0

  /** `code` is the key's hash. */
  add (code: number, entries: number): void {
    if (this.slots.length < 0.75 * entries) this.slots = new Int32Array(entries)
    this.clock = (this.clock + 1) & CLOCK_MASK
    this.slots[this.indexOf(code)] = (code & FINGERPRINT_MASK) | this.clock
  }

  /** Forgets the key, and returns how many evictions ago it left: `Infinity` if that is not known. */
  take (code: number): number {
    if (this.slots.length === 0) return Infinity
    const index = this.indexOf(code)
    const slot = this.slots[index] as number
    const isThisKey = slot !== EMPTY && (slot & FINGERPRINT_MASK) === (code & FINGERPRINT_MASK)
    if (!isThisKey) return Infinity
    this.slots[index] = EMPTY
    return (this.clock - slot) & CLOCK_MASK
  }

  private indexOf (code: number): number {
    return (code >>> 1) % this.slots.length
  }
}
