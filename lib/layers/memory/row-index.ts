// Finds an entry's row by its id.
//
// A small cache uses a Map, since V8 remembers a string's hash. A large Map waits for main memory several times a
// lookup, and stalls the event loop when it grows. So further ids go to a table of hashes and rows, where a lookup
// reads one bucket, and which grows a shard at a time. An id whose bucket is full goes to the Map too, so keys that
// were chosen to collide cost no more than others.
import { hash } from './hash.js'
import type { Rows } from './rows.js'

const SMALL = 16_000
const SHARD_BITS = 7
const SHARDS = 2 ** SHARD_BITS
/** Eight slots, each a hash and a row: the size of a cache line. */
const BUCKET = 16
const EMPTY = 0
/** Mean entries a bucket between which a shard keeps its size. At the most, one id in 500 finds its bucket full. */
const LEAST_LOAD = 0.75
const MOST_LOAD = 3

function shardOf (code: number): number {
  return code & (SHARDS - 1)
}

/** The lowest bits of the hash have chosen the shard, so one of them can tell a slot from an empty one. */
function fingerprintOf (code: number): number {
  return code | 1
}

/** The index in `slots` at which the bucket begins. */
function bucketOf (slots: Int32Array, fingerprint: number): number {
  return ((fingerprint >>> SHARD_BITS) * BUCKET) & (slots.length - 1)
}

export class RowIndex {
  private readonly map = new Map<string, number>()
  private shards: Int32Array[] = []
  private counts: number[] = []
  private inTable = 0

  constructor (private readonly rows: Pick<Rows, 'id'>) {}

  get (id: string): number | undefined {
    return this.inTable === 0 ? this.map.get(id) : this.search(id)
  }

  /** The id must be absent, and the row must have it for as long as it is here. */
  add (id: string, row: number): void {
    // Hashing a long id takes longer than the Map does, so that stays full until the table has outgrown it.
    if (this.map.size < SMALL && this.inTable < SMALL) {
      this.map.set(id, row)
      return
    }
    if (this.shards.length === 0) {
      this.shards = Array.from({ length: SHARDS }, () => new Int32Array(BUCKET))
      this.counts = this.shards.map(() => 0)
    }
    const code = hash(id)
    const shard = shardOf(code)
    this.place(shard, fingerprintOf(code), row)
    this.fit(shard)
  }

  delete (id: string, row: number): void {
    const wasInTable = this.inTable > 0 && this.vacate(hash(id), row)
    if (!wasInTable) this.map.delete(id)
  }

  /** The index must not change meanwhile. */
  * values (): Generator<number, undefined> {
    yield * this.map.values()
    for (const slots of this.shards) {
      for (let at = 0; at < slots.length; at += 2) {
        if (slots[at] !== EMPTY) yield slots[at + 1] as number
      }
    }
  }

  /** Looks first where most ids are. */
  private search (id: string): number | undefined {
    if (this.inTable > this.map.size) return this.inBucket(id) ?? this.map.get(id)
    return this.map.get(id) ?? this.inBucket(id)
  }

  private inBucket (id: string): number | undefined {
    const code = hash(id)
    const fingerprint = fingerprintOf(code)
    const slots = this.shards[shardOf(code)] as Int32Array
    for (let at = bucketOf(slots, fingerprint), end = at + BUCKET; at < end; at += 2) {
      if (slots[at] === fingerprint && this.rows.id(slots[at + 1] as number) === id) return slots[at + 1]
    }
    return undefined
  }

  private place (shard: number, fingerprint: number, row: number): void {
    const slots = this.shards[shard] as Int32Array
    for (let at = bucketOf(slots, fingerprint), end = at + BUCKET; at < end; at += 2) {
      if (slots[at] !== EMPTY) continue
      slots[at] = fingerprint
      slots[at + 1] = row
      return this.addToCount(shard, 1)
    }
    this.map.set(this.rows.id(row), row)
  }

  private vacate (code: number, row: number): boolean {
    const shard = shardOf(code)
    const slots = this.shards[shard] as Int32Array
    for (let at = bucketOf(slots, code), end = at + BUCKET; at < end; at += 2) {
      if (slots[at] === EMPTY || slots[at + 1] !== row) continue
      slots[at] = EMPTY
      this.addToCount(shard, -1)
      this.fit(shard)
      return true
    }
    return false
  }

  private addToCount (shard: number, change: number): void {
    this.counts[shard] = this.counts[shard] as number + change
    this.inTable += change
  }

  /** Doubles or halves the shard, if it is too full or too empty. */
  private fit (shard: number): void {
    const slots = this.shards[shard] as Int32Array
    const count = this.counts[shard] as number
    const load = count * BUCKET / slots.length
    const tooFull = load > MOST_LOAD
    const tooEmpty = load < LEAST_LOAD && slots.length > BUCKET
    if (!tooFull && !tooEmpty) return
    this.shards[shard] = new Int32Array(tooFull ? slots.length * 2 : slots.length / 2)
    this.addToCount(shard, -count)
    for (let at = 0; at < slots.length; at += 2) {
      if (slots[at] !== EMPTY) this.place(shard, slots[at] as number, slots[at + 1] as number)
    }
  }
}
