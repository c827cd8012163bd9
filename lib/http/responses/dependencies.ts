// What a response was built from: the dependencies of its load, and what a response has beyond any other derived entry.
//
// Hooks read before the load begins, and an invalidation in between has passed the response by, so their values are
// checked again. And a response is held to more: it is not stored if a read failed or came from another partition.
import { isDeepStrictEqual } from 'node:util'
import { canLoad, type Call } from '../../cache/call.js'
import type { Dependencies } from '../../cache/dependencies/dependencies.js'
import type { Engine } from '../../cache/engine.js'
import type { Outcome } from '../../cache/read/outcome.js'
import type { Item } from '../../data/item.js'
import { partitionOf } from '../../data/keys.js'

/** Why a response must not be stored. `personal`: it has data of one partition, or of one request. */
export type Objection = 'personal' | 'failed' | 'stale'

export class PageDependencies {
  private failed = false
  private readonly checks: Array<Promise<boolean>> = []

  /** `partition` is the response's own. `sameForAll`: the app vouches that hooks' reads do not make it personal. */
  constructor (
    readonly ofLoad: Dependencies,
    private readonly partition: string | undefined,
    readonly sameForAll: boolean
  ) {
    ofLoad.assignTo(partition)
  }

  useFailed (): void {
    this.failed = true
  }

  /** With `undefined`, that of a request-scoped cache, for which the response's own partition vouches. */
  useRequestData (partition: string | undefined): void {
    this.ofLoad.useRequestData(partition ?? this.partition)
  }

  /** For a value read before the load began. `undisturbed`: this process has seen no clear of its cache since. */
  useEarlier (engine: Engine, call: Call, outcome: Outcome, undisturbed: boolean): void {
    this.ofLoad.use(engine, call.id, outcome, this.sameForAll)
    if (undisturbed && !this.ofLoad.needsDirectReads(engine)) return
    const again = { ...call, partition: partitionOf(call.id) }
    this.checks.push(this.stillHolds(engine, again, outcome.item).catch(() => false))
  }

  /** For when the handler has answered. Resolves to `undefined` if the response may be stored. */
  async objection (): Promise<Objection | undefined> {
    const results = await Promise.all(this.checks)
    const { personal, crossesPartitions, failed, unsound } = this.ofLoad
    if (personal || crossesPartitions) return 'personal'
    if (failed || this.failed) return 'failed'
    return unsound || results.includes(false) ? 'stale' : undefined
  }

  /** What no layer keeps, such as a missing row, can only be checked by loading it again. */
  private async stillHolds (engine: Engine, call: Call, item: Item | undefined): Promise<boolean> {
    const { reader } = engine
    const fetch = (call: Call): Promise<Outcome> => canLoad(call) ? reader.read(call) : reader.peek(call)
    const { item: current } = await this.ofLoad.read(engine, call, fetch, this.sameForAll)
    return (current === undefined) === (item === undefined) && isDeepStrictEqual(current?.value, item?.value)
  }
}
