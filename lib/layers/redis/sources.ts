// A dependent cache's side of dependencies: its records in the ledgers of the caches that its entries are built from.
//
// Whoever clears a source finds its dependents in those records. Redis can lose a record, and a clear in that time then
// passes the dependent by. So each record has a nonce, and each entry carries the nonces that it was written under: a
// record that is made anew has another, which voids the entries from before it.
//
// A running instance learns of a loss from a clear that does not list it. It asks Redis again after one, and whenever
// it cannot prove that it has heard them all.
import { createHash, randomBytes } from 'node:crypto'
import type { Entry, Feed, StoredEntry } from '../../data/store.js'
import { sourceOf } from '../../data/tags.js'
import { now } from '../../util/clock.js'
import type { Commands } from './commands.js'
import type { Layout } from './keyspace.js'
import { keepArgument, LINGER, random, RECORD } from './scripts.js'

/** The first letter of the tag that carries a nonce. No tag of the engine's has it. */
const NONCE = 'n'

class DependencyRecord {
  nonce: string | undefined = undefined
  /** When Redis was asked for `nonce`. `-Infinity` once that is in doubt. */
  confirmedAt = -Infinity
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
    const extensions: Array<Promise<void>> = []
    for (const [source, record] of this.recordsOf(entry)) {
      record.life = Math.max(record.life, keep)
      if (record.lapsesAt < now() + keep) extensions.push(this.extend(source, record, now() + keep))
    }
    return extensions.length === 0 ? undefined : Promise.all(extensions)
  }

  /** The entry with its nonces, or `undefined` if a record that its load relied on has been replaced. */
  seal (entry: Entry, loadBegan: number): Entry | undefined {
    const records = this.recordsOf(entry)
    if (records.length === 0) return entry
    if (records.some(([, { voidUntil }]) => loadBegan <= voidUntil)) return undefined
    const nonces = records.map(([source, { nonce = '' }]) => `${NONCE}${source} ${nonce}`)
    return { ...entry, tags: [...entry.tags, ...nonces] }
  }

  /** Asks for the records that `unseal` needs for the entry. Returns a promise only if there are any to ask for. */
  prepare (entry: StoredEntry): Promise<unknown> | undefined {
    const unsure = noncesOf(entry).filter(([source, nonce]) => {
      const record = this.recordOf(source)
      // Another nonce may be the newer one.
      return record.nonce !== nonce || !this.isSure(record)
    })
    return unsure.length === 0 ? undefined : Promise.all(unsure.map(([source]) => this.confirm(source)))
  }

  /** The entry without its nonces, or `undefined` if it was written under a record that has been lost. */
  unseal (entry: StoredEntry): StoredEntry | undefined {
    const nonces = noncesOf(entry)
    if (nonces.some(([source, nonce]) => this.recordOf(source).nonce !== nonce)) return undefined
    return { ...entry, tags: entry.tags.slice(0, entry.tags.length - nonces.length) }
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
    if (this.records.size === 0) return []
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

export function isSealed ({ tags }: StoredEntry): boolean {
  return tags.length > 0 && (tags[tags.length - 1] as string).startsWith(NONCE)
}

/** Pairs of a source and a nonce, from the tags at the end of the entry's. */
function noncesOf ({ tags }: StoredEntry): Array<[string, string]> {
  const first = tags.findLastIndex((tag) => !tag.startsWith(NONCE)) + 1
  return tags.slice(first).map((tag) => tag.slice(1).split(' ') as [string, string])
}
