// The names of everything that the layer puts in Redis. They are part of the stored format.
//
//   <prefix><shard>e:<scope>:<id>   hash         an entry and its lease
//   <prefix><shard>t:<scope>        sorted set   the cache's ledger: its epoch and its cleared tags
//   <prefix><shard>probe            hash         written and deleted in one step
//   <prefix>c:<scope>:<name>        hash         how far database changes have been applied to the cache
//   <prefix>bus                     hash         the count of invalidation messages
//   <prefix>bus:<database>          channel      invalidations, and the ends of leases
//
// One server has a single shard, with an empty name. Where a script may touch one hash slot only, as on a Cluster, a
// cache is cut into shards, each a hash tag with a ledger of its own.
import { crc32 } from 'node:zlib'
import { escapePart } from '../../data/escape.js'

/** Their slots lie evenly over the range, so that the shards spread evenly over up to 32 masters. */
const HASH_TAGS = '10 6d 25 4w c6 db b s 6t 7s 24 33 1y 1h 59 2m 7m 6j 4h 5 1v 1g 2s 2b 6z 6k 4i 5n 62 75 m 3u'

function shardNames (sharded: boolean): readonly string[] {
  return sharded ? HASH_TAGS.split(' ').map((tag) => `{${tag}}`) : ['']
}

/** What a cache's version adds to the names of an entry's fields. */
export function suffixOf (version: string | undefined): string {
  return version === undefined ? '' : ':' + escapePart(version)
}

/** The names of one layer. */
export class Layout {
  readonly busKey: string
  readonly channel: string
  private readonly keyspaces = new Map<string, Keyspace>()

  constructor (private readonly prefix: string, database: number, public sharded: boolean) {
    this.busKey = `${prefix}bus`
    this.channel = `${prefix}bus:${database}`
  }

  /** The keys of each script of a probe. They lie in as many slots as those of the real scripts. */
  get probes (): string[][] {
    const { prefix, sharded } = this
    return shardNames(sharded).map((shard) => this.withBus([`${prefix}${shard}probe`, `${prefix}${shard}t:`]))
  }

  /** A script's keys, and then the bus if one script can have them all. */
  withBus (keys: readonly string[]): string[] {
    return this.sharded ? [...keys] : [...keys, this.busKey]
  }

  cursorKey (scope: string, name: string): string {
    return `${this.prefix}c:${scope}:${name}`
  }

  keyspace (scope: string): Keyspace {
    let keyspace = this.keyspaces.get(scope)
    if (keyspace === undefined) {
      keyspace = new Keyspace(this.prefix, scope, this.sharded)
      this.keyspaces.set(scope, keyspace)
    }
    return keyspace
  }

  /** The one address that the layer was given has turned out to enforce hash slots. */
  shard (): void {
    this.sharded = true
    this.keyspaces.clear()
  }
}

export interface Shard {
  readonly ledger: string
  /** What the keys of its entries start with. */
  readonly entries: string
}

/** Where an entry is. */
export interface Address {
  readonly shard: Shard
  readonly key: string
}

export class Keyspace {
  readonly shards: readonly Shard[]

  constructor (prefix: string, scope: string, sharded: boolean) {
    this.shards = shardNames(sharded).map((shard) => ({
      ledger: `${prefix}${shard}t:${scope}`,
      entries: `${prefix}${shard}e:${scope}:`
    }))
  }

  address (id: string): Address {
    const { shards } = this
    const name = escapePart(id)
    const shard = shards[shards.length === 1 ? 0 : crc32(name) % shards.length] as Shard
    return { shard, key: shard.entries + name }
  }
}
