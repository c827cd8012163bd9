import type { SharedCursor } from '../../data/changes.js'
import type { BulkChange, Feed, Logger, Ref, Store, StoreAnswer, StoreHost, StoreRead, StoreWrite }
  from '../../data/store.js'
import { forDependents, isDependencyChange } from '../../data/tags.js'
import { now } from '../../util/clock.js'
import { ignore } from '../../util/errors.js'
import { RedisCursor } from './cursor.js'
import { Dependents } from './dependents.js'
import { Invalidations } from './invalidations.js'
import { suffixOf } from './keyspace.js'
import { Leases, type Lease } from './leases.js'
import type { Link, Listener } from './link.js'
import { expand, type Notice } from './messages.js'
import { Neighbours, type Neighbour } from './neighbours.js'
import { Reader } from './reader.js'
import { Sources } from './sources.js'
import { Writer } from './writer.js'

/** The engine also takes a change of many keys, and one that this process made, which has no signature. */
interface Host extends StoreHost {
  changed (change: BulkChange, signature: string | undefined): void
}

/** One cache's entries in Redis. */
export class RedisStore implements Store, Listener, Neighbour {
  readonly ready: Promise<unknown>
  readonly feed: Feed
  readonly logger: Logger
  readonly scope: string
  private readonly neighbours: Neighbours
  private readonly leases: Leases
  private readonly sources: Sources
  private readonly dependents: Dependents
  private readonly reader: Reader
  private readonly writer: Writer
  private readonly invalidations: Invalidations

  constructor (private readonly link: Link, private readonly host: Host, private readonly closed: () => void) {
    const { commands, layout } = link
    const suffix = suffixOf(host.version)
    this.ready = link.ready
    this.feed = link.heartbeat
    this.logger = host.logger
    this.scope = host.scope
    this.neighbours = Neighbours.join(link.settings.location, this)
    this.leases = new Leases(commands, layout.channel, suffix)
    this.sources = new Sources(host.scope, commands, layout, this.feed)
    this.dependents = new Dependents(host.scope, commands, layout, this.neighbours)
    this.reader = new Reader(link, host, suffix, this.leases, this.sources)
    this.writer = new Writer(link, host, suffix, this.leases, this.sources)
    this.invalidations = new Invalidations(link, host, suffix, this.dependents)
    link.listeners.add(this)
  }

  get available (): boolean {
    return this.link.commands.breaker.health === 'healthy'
  }

  async get (read: StoreRead): Promise<StoreAnswer | undefined> {
    return (await this.getMany([read]))[0]
  }

  getMany (reads: readonly StoreRead[]): Promise<ReadonlyArray<StoreAnswer | undefined>> {
    return this.reader.read(reads)
  }

  set (write: StoreWrite): Promise<boolean> {
    return this.writer.write(write)
  }

  keepTogether (): void {
    this.writer.keepTogether()
  }

  release (lease: unknown): void {
    this.leases.release(lease as Lease)
  }

  async claim ({ id }: Ref): Promise<Lease> {
    const token = this.leases.newToken()
    try {
      const stamp = await this.invalidations.claim(id, token)
      const address = this.link.layout.keyspace(this.scope).address(id)
      return this.leases.hold(address, { token, stamp, grantedAt: now(), upToDateAt: -Infinity })
    } catch (error) {
      this.leases.lostTrackOf(token)
      throw error
    }
  }

  clear ({ id }: Ref, quiet: boolean): Promise<void> {
    return this.invalidations.clear({ kind: 'key', id }, quiet)
  }

  clearMany (refs: readonly Ref[], quiet: boolean): Promise<void> {
    return this.invalidations.clear({ kind: 'keys', ids: refs.map(({ id }) => id) }, quiet)
  }

  clearTags (tags: readonly string[], quiet: boolean): Promise<void> {
    return this.invalidations.clear({ kind: 'tags', tags }, quiet)
  }

  clearAll (quiet: boolean): Promise<void> {
    return this.invalidations.clear({ kind: 'all' }, quiet)
  }

  dependOn (source: string): Promise<void> | undefined {
    return this.sources.dependOn(source)
  }

  covers (lease: unknown, source: Store): boolean {
    const { upToDateAt } = lease as Lease
    const isOnThisLink = source instanceof RedisStore && source.link === this.link
    return isOnThisLink && this.sources.wasRecordedAt(source.scope, upToDateAt)
  }

  clearDependents (change: BulkChange, known: readonly string[], quiet: boolean, except?: string): Promise<void> {
    return this.dependents.clear(change, known, quiet, except)
  }

  cursor (name: string): SharedCursor {
    return new RedisCursor(this.link, this.link.layout.cursorKey(this.scope, name))
  }

  async close (): Promise<void> {
    this.neighbours.leave(this)
    this.link.waiters.wakeAll()
    await this.leases.close()
    this.link.listeners.delete(this)
    this.closed()
  }

  notice (notice: Notice): void {
    const { sender, scope, signature } = notice
    const isNews = scope === this.scope && sender !== this.invalidations.sender
    const isOfSource = this.sources.has(scope)
    if (sender === this.neighbours.name || !(isNews || isOfSource)) return
    const change = expand(notice.change)
    if (isOfSource) this.sourceChanged(scope, signature, change)
    if (!isNews) return
    this.host.changed(change, signature)
    this.invalidations.wakeWaiters(change)
  }

  missed (): void {
    this.sources.doubtAll()
    this.host.missed()
  }

  cleared (change: BulkChange): void {
    this.host.changed(change, undefined)
  }

  notRecordedBy (source: string): boolean {
    if (!this.sources.has(source)) return false
    this.sources.doubt(source)
    return true
  }

  /** A sender that does not list this cache has found no record of it, or is of a release that looks for none. */
  private sourceChanged (scope: string, signature: string, change: BulkChange): void {
    // This cache has such tags itself, and is told of them by their own source.
    if (isDependencyChange(change)) return
    const listed = signature.split(' ').includes(this.scope)
    // The clearAll of a release without records deletes them with the ledger.
    if (!listed || change.kind === 'all') this.sources.doubt(scope)
    if (listed) return
    const ours = forDependents(scope, change)
    this.cleared(ours)
    if (this.sources.isLive(scope)) this.invalidations.clear(ours, true).then(() => this.cleared(ours), ignore)
  }
}
