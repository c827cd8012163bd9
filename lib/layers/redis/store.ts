import { Batcher } from '../../cache/batcher.js'
import { ignore } from '../../cache/errors.js'
import type { Change, Feed, Logger, Ref, Store, StoreAnswer, StoreHost, StoreRead, StoreWrite } from '../../cache/store.js'
import { decodeEntry, encodeBody, encodeTag, versionOf } from './format.js'
import { Keyspace, type Address } from './keyspace.js'
import { Leases, type Lease } from './leases.js'
import { random, type Link, type Listener } from './link.js'
import { encodeNotice, type Notice } from './messages.js'
import { ANNOUNCE, INVALIDATE, LEASED, MISS, READ, WRITE } from './scripts.js'
import { inWaves } from './waves.js'

/** Longer than this, and Redis is told to keep an entry for ever. */
const LONGEST_KEEP = 2 ** 42
const TAGS_AT_ONCE = 1000

interface Question extends Address {
  readonly read: StoreRead
}

interface Filling extends Lease {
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
  private readonly writes = new Batcher((fillings: Filling[]) => inWaves(fillings, (keys, some) => this.write(keys, some)))

  constructor (private readonly link: Link, private readonly host: StoreHost, private readonly closed: () => void) {
    this.ready = link.ready
    this.feed = link.bus
    this.logger = host.logger
    this.keyspace = new Keyspace(link.settings.prefix, host.scope, link.settings.endpoint.cluster)
    this.leases = new Leases(link)
    link.listeners.add(this)
  }

  get available (): boolean {
    return this.link.commands.health === 'healthy'
  }

  async get (read: StoreRead): Promise<StoreAnswer | undefined> {
    return (await this.getMany([read]))[0]
  }

  async getMany (reads: readonly StoreRead[]): Promise<Array<StoreAnswer | undefined>> {
    const questions = reads.map((read) => {
      const { shard, key } = this.keyspace.address(read.id)
      return { shard, key, read }
    })
    const granted: Lease[] = []
    let failed = false
    const abandon = (): void => granted.splice(0).forEach((lease) => this.release(lease))
    try {
      return await inWaves(questions, (keys, some) => this.read(keys, some, granted).finally(() => { if (failed) abandon() }))
    } catch (error) {
      // The other shards' leases would be renewed for ever, since no reader gets them.
      failed = true
      abandon()
      throw error
    }
  }

  async set ({ entry, keep, lease }: StoreWrite): Promise<boolean> {
    const held = lease as Lease
    try {
      const body = encodeBody(entry, this.host.now(), this.link.settings.codec)
      const stored = await this.writes.add({ ...held, keep: keep > LONGEST_KEEP ? 0 : Math.ceil(keep), body, bytes: body.length })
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

  private async read (keys: string[], questions: Question[], granted: Lease[]): Promise<Array<StoreAnswer | undefined>> {
    const { commands, waiters, settings } = this.link
    const token = this.leases.newToken()
    const wanted = questions.map(({ read }) => read.lease ? '1' : '0').join('')
    const versions = questions.some(({ read }) => read.replacing !== undefined) ? questions.map(({ read }) => String(read.replacing ?? '')) : []
    const askedAt = this.host.now()
    const watch = waiters.watch()
    try {
      const [serverTime, stamp, foreign, ...replies] = await commands.run(READ, keys, [token, random(), wanted, ...versions]) as [number, number, number, ...Array<Buffer | number>]
      if (foreign > 0) this.host.report(new Error('a key in Redis holds foreign bytes, or those of a newer format'))
      const unreadable: Array<Question & { at: number }> = []
      const answers = questions.map((question, at): StoreAnswer | undefined => {
        const reply = replies[at] as Buffer | number
        if (typeof reply === 'number') {
          if (reply === MISS) return undefined
          if (reply !== LEASED) return { wait: waiters.wait(question.key, reply, watch) }
          return { lease: granted[granted.push(this.leases.hold(question, token, stamp)) - 1] }
        }
        try {
          return { entry: decodeEntry(reply, serverTime, askedAt, settings.codec), version: versionOf(reply) }
        } catch (error) {
          this.host.report(error)
          const { read } = question
          if (read.lease && read.replacing === undefined) unreadable.push({ ...question, at, read: { ...read, replacing: versionOf(reply) } })
          return undefined
        }
      })
      // Without a lease on it, an unreadable entry would stay until it expires.
      const retried = unreadable.length === 0 ? [] : await this.read([keys[0] as string, ...unreadable.map(({ key }) => key)], unreadable, granted)
      unreadable.forEach(({ at }, index) => { answers[at] = retried[index] })
      return answers
    } finally {
      waiters.unwatch(watch)
    }
  }

  private async write (keys: string[], fillings: Filling[]): Promise<boolean[]> {
    const args = fillings.flatMap(({ token, stamp, keep, body }) => [token, stamp, keep, body])
    const replies = await this.link.commands.run(WRITE, keys, [this.link.channel, ...args]) as number[]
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
