import { Batcher } from '../../util/batcher.js'
import { ignore } from '../../util/errors.js'
import type { Change, Feed, Logger, Ref, Store, StoreAnswer, StoreHost, StoreRead, StoreWrite } from '../../data/store.js'
import type { Argument } from './commands.js'
import { encodeBody, encodeTag } from './format.js'
import { Keyspace, type Address } from './keyspace.js'
import { Leases, type Lease } from './leases.js'
import { random, type Link, type Listener } from './link.js'
import { encodeNotice, type Notice } from './messages.js'
import { Reader } from './reader.js'
import { ANNOUNCE, INVALIDATE, WRITE } from './scripts.js'
import { inWaves } from './waves.js'

/** Longer than this, and Redis is told to keep an entry for ever. */
const LONGEST_KEEP = 2 ** 42
const TAGS_AT_ONCE = 1000

interface Filling extends Address {
  readonly lease: Lease
  readonly keep: number
  readonly body: Buffer
  readonly bytes: number
}

/** One cache's entries in Redis. */
export class RedisStore implements Store, Listener {
  readonly ready: Promise<unknown>
  readonly feed: Feed
  readonly logger: Logger
  private readonly keyspace: Keyspace
  private readonly leases: Leases
  private readonly reader: Reader
  private readonly writes = new Batcher((fillings: Filling[]) => inWaves(fillings, (keys, some) => this.write(keys, some)))

  constructor (private readonly link: Link, private readonly host: StoreHost, private readonly closed: () => void) {
    this.ready = link.ready
    this.feed = link.bus
    this.logger = host.logger
    this.keyspace = new Keyspace(link.settings.prefix, host.scope, link.settings.endpoint.cluster)
    this.leases = new Leases(link)
    this.reader = new Reader(link, host, this.keyspace, this.leases)
    link.listeners.add(this)
  }

  get available (): boolean {
    return this.link.commands.health === 'healthy'
  }

  async get (read: StoreRead): Promise<StoreAnswer | undefined> {
    return (await this.getMany([read]))[0]
  }

  getMany (reads: readonly StoreRead[]): Promise<Array<StoreAnswer | undefined>> {
    return this.reader.read(reads)
  }

  async set ({ entry, keep, lease }: StoreWrite): Promise<boolean> {
    const held = lease as Lease
    try {
      const body = encodeBody(entry, this.host.now(), this.link.settings.codec)
      const stored = await this.writes.add({ shard: held.shard, key: held.key, lease: held, keep: keep > LONGEST_KEEP ? 0 : Math.ceil(keep), body, bytes: body.length })
      this.leases.forget(held)
      return stored
    } catch (error) {
      this.release(held)
      throw error
    }
  }

  release (lease: unknown): void {
    this.leases.release(lease as Lease).catch(ignore)
  }

  async claim ({ id }: Ref): Promise<Lease> {
    const token = this.leases.newToken()
    const stamp = await this.invalidate({ kind: 'key', id }, false, [token])
    return this.leases.hold(this.keyspace.address(id), token, stamp)
  }

  async clear ({ id }: Ref, quiet: boolean): Promise<void> {
    await this.invalidate({ kind: 'key', id }, quiet, [])
  }

  async clearTags (all: readonly string[], quiet: boolean): Promise<void> {
    for (let from = 0; from < all.length; from += TAGS_AT_ONCE) {
      const tags = all.slice(from, from + TAGS_AT_ONCE)
      await this.invalidate({ kind: 'tags', tags }, quiet, tags.map(encodeTag))
    }
  }

  async clearAll (quiet: boolean): Promise<void> {
    await this.invalidate({ kind: 'all' }, quiet, [])
  }

  async close (): Promise<void> {
    this.link.waiters.wakeAll()
    await this.leases.close()
    this.link.listeners.delete(this)
    this.closed()
  }

  notice ({ sender, scope, signature, change }: Notice): void {
    if (scope !== this.host.scope || sender === this.leases.owner) return
    this.host.changed(change, signature)
    this.wakeAfter(change)
  }

  missed (): void {
    this.host.missed()
  }

  private async write (keys: string[], fillings: Filling[]): Promise<boolean[]> {
    const args: Argument[] = [this.link.channel]
    for (const { lease, keep, body } of fillings) args.push(lease.token, lease.stamp, keep, body)
    const replies = await this.link.commands.run(WRITE, keys, args) as number[]
    return replies.map((reply) => reply === 1)
  }

  /** Returns the ledger's stamp. On a Cluster the message goes out once every shard has the change. */
  private async invalidate (change: Change, quiet: boolean, rest: readonly string[]): Promise<number> {
    const { commands, busKey, channel, settings } = this.link
    const { scope, signature } = this.host
    const message = quiet ? '' : encodeNotice({ sender: this.leases.owner, scope, signature, change })
    const together = settings.endpoint.cluster ? '' : message
    const address = change.kind === 'key' ? this.keyspace.address(change.id) : undefined
    const targets = address === undefined ? this.keyspace.shards.map(({ ledger }) => [ledger]) : [[address.shard.ledger, address.key]]
    const [stamp] = await Promise.all(targets.map((keys) => {
      return commands.run(INVALIDATE, together === '' ? keys : [...keys, busKey], [change.kind, random(), channel, together, ...rest])
    }))
    this.wakeAfter(change)
    if (message !== together) await commands.run(ANNOUNCE, [busKey], [random(), channel, message])
    return stamp as number
  }

  /** Clearing a key or a cache voids leases, and whoever waits for one can ask again. */
  private wakeAfter (change: Change): void {
    if (change.kind === 'key') this.link.waiters.wake(this.keyspace.address(change.id).key, false)
    else if (change.kind === 'all') this.link.waiters.wakeAll()
  }
}
