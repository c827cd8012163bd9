const CLOCK_MASK = 2 ** 22 - 1
const FROM_MAIN = 2 ** 22
const PRINT_MASK = ~(2 ** 23 - 1)

/**
 * Remembers evicted keys in four bytes each: a fingerprint, the queue, and that queue's count of evictions. A newer ghost
 * overwrites an older one in its slot, and two keys may be confused; either costs a little hit ratio and nothing else.
 */
export class Ghosts {
  private slots = new Int32Array(0)
  private smallClock = 0
  private mainClock = 0

  /** `code` is the key's hash. */
  add (code: number, fromMain: boolean, entries: number): void {
    if (this.slots.length < 1.5 * entries) this.slots = new Int32Array(2 * entries)
    const clock = fromMain ? ++this.mainClock : ++this.smallClock
    this.slots[(code >>> 1) % this.slots.length] = code & PRINT_MASK | (fromMain ? FROM_MAIN : 0) | clock & CLOCK_MASK
  }

  take (code: number): { fromMain: boolean, evictionsSince: number } | undefined {
    if (this.slots.length === 0) return undefined
    const index = (code >>> 1) % this.slots.length
    const slot = this.slots[index] as number
    if (slot === 0 || ((slot ^ code) & PRINT_MASK) !== 0) return undefined
    this.slots[index] = 0
    const fromMain = (slot & FROM_MAIN) !== 0
    return { fromMain, evictionsSince: (fromMain ? this.mainClock : this.smallClock) - slot & CLOCK_MASK }
  }
}
