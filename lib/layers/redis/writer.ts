import type { StoreHost, StoreWrite } from '../../data/store.js'
import { Batcher } from '../../util/batcher.js'
import { ignore } from '../../util/errors.js'
import { sendByShard } from './batches.js'
import type { Argument } from './commands.js'
import { encodeBody } from './format.js'
import type { Address } from './keyspace.js'
import type { Lease, Leases } from './leases.js'
import type { Link } from './link.js'
import { keepArgument, WRITE } from './scripts.js'
import type { Sources } from './sources.js'

/** Each takes five arguments, and a request must stay under 3,999. */
const MAX_WRITES = 750

interface EncodedWrite extends Address {
  readonly lease: Lease
  readonly keep: number
  readonly body: Buffer
  readonly bytes: number
}

/** Writes one cache's entries under their leases, those of one turn of the event loop together. */
export class Writer {
  private readonly batcher = new Batcher((writes: EncodedWrite[]) => {
    return sendByShard(writes, (keys, some) => this.send(keys, some), MAX_WRITES)
  })

  constructor (
    private readonly link: Link,
    private readonly host: StoreHost,
    private readonly suffix: string,
    private readonly leases: Leases,
    private readonly sources: Sources
  ) {}

  /** Resolves to whether Redis stored the entry. The lease ends either way. */
  async write ({ entry, keep, lease: given }: StoreWrite): Promise<boolean> {
    const lease = given as Lease
    let ended = false
    try {
      const extending = this.sources.keepFor(entry, keep)
      if (extending !== undefined) await extending
      const sealed = this.sources.seal(entry, lease.grantedAt)
      if (sealed === undefined) return false
      const { shard, key } = lease
      const body = encodeBody(sealed, this.host.now(), this.link.settings.codec)
      const stored = await this.batcher.add({ shard, key, lease, keep: keepArgument(keep), body, bytes: body.length })
      ended = true
      return stored
    } finally {
      if (ended) this.leases.forget(lease)
      else this.leases.release(lease).catch(ignore)
    }
  }

  private async send (keys: string[], writes: EncodedWrite[]): Promise<boolean[]> {
    const args: Argument[] = [this.suffix, this.link.layout.channel]
    for (const { lease, keep, body } of writes) args.push(lease.token, lease.stamp, keep, body)
    const replies = await this.link.commands.run(WRITE, keys, args) as number[]
    return replies.map((reply) => reply === 1)
  }
}
