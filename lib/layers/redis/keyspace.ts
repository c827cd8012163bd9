// The names of everything that the layer puts in Redis. They are part of the stored format.
//
//   <prefix><shard>e:<scope>:<id>   hash         an entry and its lease
//   <prefix><shard>t:<scope>        sorted set   the cache's ledger: its epoch and its cleared tags
//   <prefix><shard>probe            hash         written and deleted in one step
//   <prefix>bus                     hash         the count of invalidation messages
//   <prefix>bus:<database>          channel      invalidations, and the ends of leases
//
// One server has a single shard, with an empty name. A script on a Cluster may touch one slot only, so there a cache is
// cut into shards, each a hash tag with a ledger of its own.
import { crc32 } from 'node:zlib'
import { escapePart } from '../../data/escape.js'

/** Their slots lie evenly over the range, so that the shards spread evenly over up to 32 masters. */
const CLUSTER_SHARDS = '10 6d 25 4w c6 db b s 6t 7s 24 33 1y 1h 59 2m 7m 6j 4h 5 1v 1g 2s 2b 6z 6k 4i 5n 62 75 m 3u'.split(' ').map((tag) => `{${tag}}`)

function shardNames (cluster: boolean): readonly string[] {
  return cluster ? CLUSTER_SHARDS : ['']
}

/** The names that all the caches on a layer share. */
export function commonNames (prefix: string, database: number, cluster: boolean): { busKey: string, channel: string, probeKeys: string[] } {
  return { busKey: `${prefix}bus`, channel: `${prefix}bus:${database}`, probeKeys: shardNames(cluster).map((shard) => `${prefix}${shard}probe`) }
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

  constructor (prefix: string, scope: string, cluster: boolean) {
    this.shards = shardNames(cluster).map((shard) => ({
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
