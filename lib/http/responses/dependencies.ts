// What a response was built from. It takes on the keys and tags of those values, so that clearing one clears it too.
//
// That only works for a value that was still valid when the response's own flight began; an invalidation before then has
// passed the response by. So a response that goes to a shared layer reads its values from the shared layers, not from
// memory, which may trail them; and what hooks read before the handler is checked again.
import { isDeepStrictEqual } from 'node:util'
import type { Engine } from '../../cache/engine.js'
import type { Call } from '../../cache/read/flights.js'
import type { Item } from '../../data/item.js'
import { partitionOf } from '../../data/keys.js'
import { canLoad } from '../../cache/load/loads.js'
import type { Outcome } from '../../cache/read/outcome.js'
import { probe, read } from '../../cache/read/read.js'
import { dependingOn, dependingOnAll, isUserTag } from '../../data/tags.js'

/** Past this many values from one cache, a response depends on all of that cache. */
const MAX_VALUES = 1000

export class Dependencies {
  asOf = Infinity
  private sound = true
  private readonly checks: Array<Promise<boolean>> = []
  private readonly userTags = new Set<string>()
  private readonly sources = new Map<Engine, Map<string, readonly string[]>>()

  /** `partition` is the response's own. `shared`: it is stored outside this process. */
  constructor (private readonly partition: string | undefined, private readonly shared: boolean, private readonly sameForAll: boolean) {}

  needsDirectReads (engine: Engine): boolean {
    return this.shared && engine.stack.feeds.length > 0
  }

  /** The request's own data was used: that of its partition, or of a cache that lives in the request. */
  usePersonal (partition: string | undefined, byHook: boolean): void {
    if (byHook && this.sameForAll) return
    if (this.partition === undefined || (partition !== undefined && partition !== this.partition)) this.sound = false
  }

  use (engine: Engine, id: string, { item, stale, overtaken }: Outcome): void {
    if (stale !== undefined || overtaken === true) this.sound = false
    const values = this.sources.get(engine) ?? new Map<string, readonly string[]>()
    this.sources.set(engine, values.set(id, [...values.get(id) ?? [], ...item?.tags ?? []]))
    item?.tags.filter(isUserTag).forEach((tag) => this.userTags.add(tag))
    this.asOf = Math.min(this.asOf, item?.asOf ?? Infinity)
  }

  /** For a value read before the flight began. `quiet`: this process has seen no invalidation of its cache since. */
  useEarlier (engine: Engine, call: Call, outcome: Outcome, quiet: boolean): void {
    const { item } = outcome
    const direct = this.needsDirectReads(engine)
    this.use(engine, call.id, outcome)
    if (!quiet || direct) this.checks.push(this.stillHolds(engine, { ...call, partition: partitionOf(call.id), direct }, item).catch(() => false))
  }

  /** Resolves to the response's tags, or to `undefined` if it must not be stored. */
  async tags (): Promise<string[] | undefined> {
    if (!(await Promise.all(this.checks)).every(Boolean) || !this.sound) return undefined
    return [...this.userTags, ...[...this.sources].flatMap(([{ scope }, values]) => {
      return values.size > MAX_VALUES ? [dependingOnAll(scope)] : [...values].flatMap(([id, tags]) => dependingOn(scope, id, tags))
    })]
  }

  /** What no layer keeps, such as a missing row, can only be checked by loading it again. */
  private async stillHolds (engine: Engine, call: Call, item: Item | undefined): Promise<boolean> {
    const current = canLoad(call) ? await read(engine, call) : { item: await probe(engine, call) }
    this.use(engine, call.id, current)
    return (current.item === undefined) === (item === undefined) && isDeepStrictEqual(current.item?.value, item?.value)
  }
}
