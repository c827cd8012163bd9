import type { Entry, StoreHost, StoreWrite } from '../../data/store.js'
import { Batcher } from '../../util/batcher.js'
import { sendByShard } from './batches.js'
import type { Argument } from './endpoint.js'
import { encodeBody } from './format.js'
import type { Address } from './keyspace.js'
import type { Lease, Leases } from './leases.js'
import type { Link } from './link.js'
import { keepArgument, WRITE } from './scripts.js'
import type { Sources } from './sources.js'

/** Two doubles, and the lengths of the token and the nonces. */
const FIXED_TERMS = 21
/** From this many writes, a turn of the event loop is busy. */
const BUSY = 48
const BUSY_TURNS_BEFORE_SPLIT = 2

interface EncodedWrite extends Address {
  readonly lease: Lease
  readonly keep: number
  readonly nonces: string
  readonly body: Buffer
  readonly bytes: number
}

/** Writes one cache's entries under their leases, those of one turn of the event loop together. */
export class Writer {
  private readonly batcher = new Batcher((writes: EncodedWrite[]) => this.sendAll(writes), {
    split: (count) => this.countTurn(count)
  })

  private busyTurns = 0

  constructor (
    private readonly link: Link,
    private readonly host: StoreHost,
    private readonly suffix: string,
    private readonly leases: Leases,
    private readonly sources: Sources
  ) {}

  /** Resolves to whether Redis stored the entry. The lease ends either way. */
  write ({ entry, keep, lease: given }: StoreWrite): Promise<boolean> {
    const lease = given as Lease
    const extending = this.sources.keepFor(entry, keep)
    if (extending === undefined) return this.enqueue(entry, keep, lease)
    return extending.then(() => this.enqueue(entry, keep, lease), (error: unknown) => this.abandon(lease, error))
  }

  /** A batch loader would get two calls from callers that were answered in two halves. */
  keepTogether (): void {
    this.busyTurns = 0
  }

  /**
   * Returns whether to split the turn. Many callers that miss again and again move in step with Redis, each idle while
   * the other works. Answered in two halves, they take turns. A Cluster's shards overlap as it is.
   */
  private countTurn (writes: number): boolean {
    if (writes < BUSY / 4) this.busyTurns = 0
    if (writes < BUSY || this.link.layout.sharded) return false
    return ++this.busyTurns > BUSY_TURNS_BEFORE_SPLIT
  }

  private enqueue (entry: Entry, keep: number, lease: Lease): Promise<boolean> {
    const nonces = this.sources.noncesFor(entry, lease.grantedAt)
    if (nonces === undefined) {
      this.leases.release(lease)
      return Promise.resolve(false)
    }
    try {
      const { shard, key } = lease
      const body = encodeBody(entry, this.host.now(), this.link.settings.codec)
      return this.batcher.add({ shard, key, lease, keep: keepArgument(keep), nonces, body, bytes: body.length })
    } catch (error) {
      return this.abandon(lease, error)
    }
  }

  private abandon (lease: Lease, error: unknown): Promise<never> {
    this.leases.release(lease)
    return Promise.reject(error)
  }

  private async sendAll (writes: readonly EncodedWrite[]): Promise<readonly boolean[]> {
    try {
      return await sendByShard(writes, (keys, some) => this.send(keys, some))
    } catch (error) {
      for (const { lease } of writes) this.leases.release(lease)
      throw error
    }
  }

  private async send (keys: string[], writes: readonly EncodedWrite[]): Promise<boolean[]> {
    const args: Argument[] = [this.suffix, this.link.layout.channel, encodeTerms(writes)]
    let bytes = 0
    for (const { body } of writes) {
      args.push(body)
      bytes += body.length
    }
    const replies = await this.link.commands.upload(WRITE, keys, args, bytes) as number[]
    for (const { lease } of writes) this.leases.forget(lease)
    return replies.map((reply) => reply === 1)
  }
}

/** As one argument, since each argument costs ioredis more than an entry's terms cost here. */
function encodeTerms (writes: readonly EncodedWrite[]): Buffer {
  let length = 0
  for (const { lease, nonces } of writes) length += FIXED_TERMS + lease.token.length + Buffer.byteLength(nonces)
  const terms = Buffer.allocUnsafe(length)
  let at = 0
  for (const { lease: { stamp, token }, keep, nonces } of writes) {
    at = terms.writeDoubleBE(stamp, at)
    at = terms.writeDoubleBE(keep, at)
    at = terms.writeUInt8(token.length, at)
    at += terms.write(token, at, 'latin1')
    const noncesLength = nonces === '' ? 0 : terms.write(nonces, at + 4)
    at = terms.writeUInt32BE(noncesLength, at) + noncesLength
  }
  return terms
}
