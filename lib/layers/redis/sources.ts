// A dependent cache's side of dependencies: its records in the ledgers of the caches that its entries are built from.
//
// Whoever clears a source finds its dependents in those records. Redis can lose a record, and a clear in that time then
// misses the dependent. So each record has a nonce, and beside each entry are the nonces that it was written under: a
// record that is made anew has another, which voids the entries from before it.
//
// A running instance learns of a loss from a clear that does not list it. It asks Redis again after one, and whenever
// it cannot prove that it has heard them all.
import { createHash, randomBytes } from 'node:crypto'
import type { Entry, Feed } from '../../data/store.js'
import { sourceOf } from '../../data/tags.js'
import { now } from '../../util/clock.js'
import type { Commands } from './commands.js'
import type { Layout } from './keyspace.js'
import { keepArgument, LINGER, random, RECORD } from './scripts.js'

class DependencyRecord {
  nonce: string | undefined = undefined
  /** When Redis was asked for `nonce`. `-Infinity` once that is in doubt. */
  confirmedAt = -Infinity
  /** When Redis first answered with `nonce`. */
  knownSince = Infinity
  lapsesAt = -Infinity
  /** The longest that an entry has needed it for. */
  life = 0
  /** When the engine was last told that it could rely on the record. */
  reliedAt = -Infinity
  /** A load that had begun by then may have relied on a record that was lost. */
  voidUntil = -Infinity
  confirming: Promise<void> | undefined = undefined
}

export class Sources {
  private readonly records = new Map<string, DependencyRecord>()

  constructor (
    private readonly scope: string,
    private readonly commands: Commands,
    private readonly layout: Layout,
    private readonly feed: Feed
  ) {}

  get isEmpty (): boolean {
    return this.records.size === 0
  }

  /** Whether this instance has built or read an entry that depends on the source. */
  has (source: string): boolean {
    return this.records.has(source)
  }

  /** Whether Redis may still hold such an entry. */
  isLive (source: string): boolean {
    return (this.records.get(source)?.lapsesAt ?? -Infinity) > now()
  }

  dependOn (source: string): Promise<void> | undefined {
    const record = this.recordOf(source)
    if (!this.isSure(record)) return this.confirm(source).then(() => { record.reliedAt = now() })
    record.reliedAt = now()
    return undefined
  }

  /** Whether the record was there at `time` already. Call `dependOn` first, which confirms one that is in doubt. */
  wasRecordedAt (source: string, time: number): boolean {
    return (this.records.get(source)?.knownSince ?? Infinity) < time
  }

  doubt (source: string): void {
    const record = this.recordOf(source)
    record.confirmedAt = -Infinity
    record.confirming = undefined
  }

  doubtAll (): void {
    for (const source of this.records.keys()) this.doubt(source)
  }

  /** Makes the entry's records outlive it. Returns a promise only if that takes a round trip. */
  keepFor (entry: Entry, keep: number): Promise<unknown> | undefined {
    if (entry.tags.length === 0) return undefined
    const extensions: Array<Promise<void>> = []
    for (const [source, record] of this.recordsOf(entry)) {
      record.life = Math.max(record.life, keep)
      if (record.lapsesAt < now() + keep) extensions.push(this.extend(source, record, now() + keep))
    }
    return extensions.length === 0 ? undefined : Promise.all(extensions)
  }

  /** The entry's sources and nonces, or `undefined` if a record that its load relied on has been replaced. */
  noncesFor (entry: Entry, loadBegan: number): string | undefined {
    const records = this.recordsOf(entry)
    if (records.length === 0) return ''
    if (records.some(([, { voidUntil }]) => loadBegan <= voidUntil)) return undefined
    return records.map(([source, { nonce = '' }]) => `${source} ${nonce}`).join('\n')
  }

  /** Asks for the records that `accepts` needs. Returns a promise only if there are any to ask for. */
  prepare (nonces: string): Promise<unknown> | undefined {
    const unsure = parse(nonces).filter(([source, nonce]) => {
      const record = this.recordOf(source)
      // Another nonce may be the newer one.
      return record.nonce !== nonce || !this.isSure(record)
    })
    return unsure.length === 0 ? undefined : Promise.all(unsure.map(([source]) => this.confirm(source)))
  }

  /** Whether Redis still has each record that an entry was written under. */
  accepts (nonces: string): boolean {
    return parse(nonces).every(([source, nonce]) => this.recordOf(source).nonce === nonce)
  }

  private recordOf (source: string): DependencyRecord {
    let record = this.records.get(source)
    if (record === undefined) {
      record = new DependencyRecord()
      this.records.set(source, record)
    }
    return record
  }

  private recordsOf ({ tags }: Entry): Array<[string, DependencyRecord]> {
    if (this.records.size === 0 || tags.length === 0) return []
    const sources = new Set(tags.map(sourceOf))
    return [...this.records].filter(([source]) => sources.has(source))
  }

  private isSure ({ confirmedAt, lapsesAt }: DependencyRecord): boolean {
    const time = now()
    if (confirmedAt === -Infinity || lapsesAt - time < LINGER) return false
    return time - Math.max(confirmedAt, this.feed.heardAt) < this.feed.maxLag
  }

  /** A request that is under way may have been made for a shorter life. */
  private async extend (source: string, record: DependencyRecord, until: number): Promise<void> {
    await this.confirm(source)
    if (record.lapsesAt < until) await this.confirm(source)
  }

  private confirm (source: string): Promise<void> {
    const record = this.recordOf(source)
    if (record.confirming !== undefined) return record.confirming
    const askedAt = now()
    const life = 2 * Math.max(record.life, LINGER)
    const confirming: Promise<void> = this.register(source, life).then((nonce) => {
      if (record.nonce !== nonce) {
        record.voidUntil = record.reliedAt
        record.knownSince = now()
        record.lapsesAt = -Infinity
      }
      record.nonce = nonce
      record.lapsesAt = Math.max(record.lapsesAt, askedAt + life)
      if (record.confirming === confirming) record.confirmedAt = askedAt
    }).finally(() => {
      if (record.confirming === confirming) record.confirming = undefined
    })
    record.confirming = confirming
    return confirming
  }

  /** Returns a nonce that changes if any shard has lost its record. */
  private async register (source: string, life: number): Promise<string> {
    const args = [this.scope, randomBytes(8).toString('hex'), keepArgument(life), random()]
    const { shards } = this.layout.keyspace(source)
    const nonces = await Promise.all(shards.map(({ ledger }) => this.commands.run(RECORD, [ledger], args)))
    if (nonces.length === 1) return String(nonces[0])
    return createHash('sha256').update(nonces.join('')).digest('hex').slice(0, 16)
  }
}

function parse (nonces: string): Array<[source: string, nonce: string]> {
  return nonces.split('\n').map((line) => line.split(' ') as [string, string])
}
