// The names of everything that the layer puts in Redis. They are part of the stored format.
//
//   <prefix><shard>e:<scope>:<id>   hash         an entry and its lease
//   <prefix><shard>t:<scope>        sorted set   the cache's ledger: its epoch and its cleared tags
//   <prefix>bus                     hash         the count of invalidation messages
//
// One server has a single shard, with an empty name. A script on a Cluster may touch one slot only, so there a cache is
// cut into shards, each a hash tag with a ledger of its own.
import { crc32 } from 'node:zlib'
import { escapePart } from '../../cache/escape.js'

/** Their slots lie evenly over the range, so that the shards spread evenly over up to 32 masters. */
const CLUSTER_SHARDS = '10 6d 25 4w c6 db b s 6t 7s 24 33 1y 1h 59 2m 7m 6j 4h 5 1v 1g 2s 2b 6z 6k 4i 5n 62 75 m 3u'.split(' ').map((tag) => `{${tag}}`)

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
    this.shards = (cluster ? CLUSTER_SHARDS : ['']).map((shard) => ({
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
