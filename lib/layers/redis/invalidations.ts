import type { BulkChange, StoreHost } from '../../data/store.js'
import { isDependencyChange } from '../../data/tags.js'
import { chunksOf, sendByShard } from './batches.js'
import type { Dependents } from './dependents.js'
import { encodeTag } from './format.js'
import { uniqueName } from './leases.js'
import type { Link } from './link.js'
import { abbreviate, encodeNotice, type Notice } from './messages.js'
import { ANNOUNCE, INVALIDATE, random, UNTOLD } from './scripts.js'

type Reply = [stamp: number, ...dependents: Buffer[]]

/** Clears one cache's entries in Redis, and tells the other instances. */
export class Invalidations {
  /** Tells this store's messages from all others. */
  readonly sender = uniqueName()

  constructor (
    private readonly link: Link,
    private readonly host: StoreHost,
    private readonly suffix: string,
    private readonly dependents: Dependents
  ) {}

  async clear (change: BulkChange, quiet: boolean): Promise<void> {
    if (change.kind === 'keys') {
      for (const ids of chunksOf(change.ids)) await this.send({ kind: 'keys', ids }, quiet, [])
    } else if (change.kind === 'tags') {
      for (const tags of chunksOf(change.tags)) await this.send({ kind: 'tags', tags }, quiet, tags.map(encodeTag))
    } else {
      await this.send(change, quiet, [])
    }
  }

  /** Clears the key and grants a lease on it to the token. Returns the ledger's stamp. */
  claim (id: string, token: string): Promise<number> {
    return this.send({ kind: 'key', id }, false, [token])
  }

  /** Clearing a key or a cache voids leases, and whoever waits for one can ask again. */
  wakeWaiters (change: BulkChange): void {
    const { waiters, layout } = this.link
    if (change.kind === 'all') waiters.wakeAll()
    if (waiters.idle) return
    const keyspace = layout.keyspace(this.host.scope)
    for (const id of idsOf(change) ?? []) waiters.wake(keyspace.address(id).key + this.suffix, false)
  }

  /** With shards, the message goes out once all of them have the change. */
  private async send (change: BulkChange, quiet: boolean, rest: readonly string[]): Promise<number> {
    const { commands, layout } = this.link
    const { busKey, channel, sharded } = layout
    const { scope, signature } = this.host
    const notice = { sender: this.sender, scope, signature, change: abbreviate(change) }
    const message = sharded ? '' : messageFor(notice, quiet)
    const kind = change.kind === 'keys' ? 'key' : change.kind
    const recorded = new Set<string>()
    let stamp = 0
    await this.inEachShard(change, async (keys) => {
      if (message !== '') keys.push(busKey)
      const reply = await commands.deliver(INVALIDATE, keys, [this.suffix, kind, random(), channel, message, ...rest])
      const [last, ...scopes] = reply as Reply
      stamp = last
      for (const dependent of scopes) recorded.add(String(dependent))
      return []
    })
    this.dependents.found([...recorded])
    this.wakeWaiters(change)
    if (sharded && !quiet) {
      await commands.deliver(ANNOUNCE, [busKey], [random(), channel, encodeNotice(notice, [...recorded])])
    }
    return stamp
  }

  private inEachShard (change: BulkChange, send: (keys: string[]) => Promise<never[]>): Promise<unknown> {
    const keyspace = this.link.layout.keyspace(this.host.scope)
    const ids = idsOf(change)
    if (ids === undefined) return Promise.all(keyspace.shards.map(({ ledger }) => send([ledger])))
    return sendByShard(ids.map((id) => keyspace.address(id)), send)
  }
}

/**
 * A quiet clear sends no message, so an instance with other layers or mounts never hears of it. It marks the bus, whose
 * count then no longer proves that memory is current. A clear of dependencies only follows one of their source.
 */
function messageFor (notice: Notice, quiet: boolean): string {
  if (!quiet) return encodeNotice(notice)
  return isDependencyChange(notice.change) ? '' : UNTOLD
}

function idsOf (change: BulkChange): readonly string[] | undefined {
  if (change.kind === 'key') return [change.id]
  return change.kind === 'keys' ? change.ids : undefined
}
