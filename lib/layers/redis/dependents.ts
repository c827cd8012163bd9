// A source's side of dependencies: clearing what other caches built from it.
//
// An entry carries the tags of all that it was built from, at any depth, so one level of clearing is enough. But the
// dependents must be cleared as one: a load could otherwise copy from one that is not cleared yet into one that is. On
// one server a single script does that. Across shards, a first pass puts the tags on hold and a second stamps them.
import type { BulkChange } from '../../data/store.js'
import { forDependents } from '../../data/tags.js'
import { now } from '../../util/clock.js'
import { chunksOf } from './batches.js'
import type { Commands } from './commands.js'
import type { Argument } from './endpoint.js'
import { encodeTag } from './format.js'
import type { Layout, Shard } from './keyspace.js'
import { openingOfTagsNotice } from './messages.js'
import type { Neighbours } from './neighbours.js'
import { ANNOUNCE, CLEAR_DEPENDENTS, LINGER, random } from './scripts.js'

/** Each round finds a dependent that has just recorded itself, so more than a few mean a damaged ledger. */
const MAX_ROUNDS = 20

type Reply = [unknown: Buffer[], holds: number[]]

/** One chunk of tags on its way to the dependents. */
interface Clearing {
  /** Grows when Redis names others. */
  readonly scopes: string[]
  readonly except: string | undefined
  readonly tags: readonly string[]
  readonly quiet: boolean
}

export class Dependents {
  /** When Redis last named each. One that it stops naming is kept a while, for the clears that are under way. */
  private readonly recorded = new Map<string, number>()

  constructor (
    private readonly scope: string,
    private readonly commands: Commands,
    private readonly layout: Layout,
    private readonly neighbours: Neighbours
  ) {}

  /** A clear of the source has found these records. */
  found (scopes: readonly string[]): void {
    for (const scope of scopes) this.recorded.set(scope, now())
    for (const [scope, namedAt] of this.recorded) {
      if (now() - namedAt > LINGER) this.recorded.delete(scope)
    }
  }

  async clear (change: BulkChange, known: readonly string[], quiet: boolean, except?: string): Promise<void> {
    const all = new Set([...this.recorded.keys(), ...known])
    for (const neighbour of this.neighbours.members) {
      if (!this.recorded.has(neighbour.scope) && neighbour.notRecordedBy(this.scope)) all.add(neighbour.scope)
    }
    const scopes = [...all].filter((scope) => scope !== except)
    if (scopes.length === 0) return
    const theirs = forDependents(this.scope, change)
    try {
      for (const tags of chunksOf(theirs.tags)) {
        const clearing = { scopes, except, tags: tags.map(encodeTag), quiet }
        if (this.layout.sharded) await this.clearAcrossShards(clearing)
        else await this.runEverywhere('stamp', clearing)
      }
    } finally {
      for (const neighbour of this.neighbours.members) {
        if (scopes.includes(neighbour.scope)) neighbour.cleared(theirs)
      }
    }
  }

  private async clearAcrossShards (clearing: Clearing): Promise<void> {
    const held = await this.runEverywhere('hold', clearing)
    await Promise.all(held.map(([, holds], shard) => this.run('release', clearing, shard, holds)))
    if (clearing.quiet) return
    const messages = clearing.scopes.map((scope) => `${this.opening(scope)}${clearing.tags.join(',')}]]`)
    await this.commands.deliver(ANNOUNCE, [this.layout.busKey], [random(), this.layout.channel, ...messages])
  }

  /** Goes on until no shard has a record that the clearing leaves out. */
  private async runEverywhere (action: 'stamp' | 'hold', clearing: Clearing): Promise<Reply[]> {
    const { shards } = this.layout.keyspace(this.scope)
    for (let round = 0; round < MAX_ROUNDS; round++) {
      const replies = await Promise.all(shards.map((_, shard) => this.run(action, clearing, shard, [])))
      const unknown = new Set(replies.flatMap(([scopes]) => scopes.map(String)))
      if (unknown.size === 0) return replies
      clearing.scopes.push(...unknown)
    }
    throw new Error('the list of dependent caches in Redis does not settle')
  }

  private run (action: string, clearing: Clearing, shard: number, holds: readonly number[]): Promise<Reply> {
    const { layout } = this
    const { scopes, except = '', tags, quiet } = clearing
    const announces = action === 'stamp' && !quiet
    const keys = [this.scope, ...scopes].map((scope) => (layout.keyspace(scope).shards[shard] as Shard).ledger)
    if (announces) keys.push(layout.busKey)
    const args: Argument[] = [action, random(), layout.channel, ` ${scopes.join(' ')} ${except} `, scopes.length]
    scopes.forEach((scope, index) => args.push(holds[index] ?? 0, announces ? this.opening(scope) : ''))
    return this.commands.deliver(CLEAR_DEPENDENTS, keys, [...args, ...tags]) as Promise<Reply>
  }

  private opening (scope: string): string {
    return openingOfTagsNotice(this.neighbours.name, scope)
  }
}
