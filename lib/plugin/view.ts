import type { Invalidation } from '../cache/tiers/backlog.js'
import { Engine } from '../cache/engine.js'
import { fail } from '../util/errors.js'
import type { Call } from '../cache/read/flights.js'
import { Handle, type ReadOptions } from '../cache/handle.js'
import type { Item } from '../data/item.js'
import { keyOf, partitionOf } from '../data/keys.js'
import { canLoad } from '../cache/load/loads.js'
import { marked, type Outcome } from '../cache/read/outcome.js'
import type { Cache, Key } from '../cache/types.js'
import type { RequestState } from '../http/request-state.js'
import type { Dependencies } from '../http/responses/dependencies.js'
import type { Binding } from './bindings.js'
import type { PluginSettings } from './level.js'
import { Memo } from './memo.js'

/** What a view needs of its request. */
interface Viewer extends Pick<RequestState, 'request' | 'render' | 'personal'> {
  readonly ended: boolean
  readonly over: boolean
}

/** A response that makes do without a value is no more worth storing than one built from an invalidated value. */
const FAILED: Outcome = { item: undefined, overtaken: true }

/** Memory gives each reader an item of its own. */
function isSameEntry (one: Item, other: Item | undefined): boolean {
  return one.loadedAt === other?.loadedAt && Object.is(one.value, other.value)
}

/** A cache as one request sees it: with the route's settings, in the request's partition, remembering what it has read. */
export class View extends Handle {
  readonly presentation: PluginSettings
  private readonly requestScoped: boolean
  private readonly memo: Memo
  /** Whether the data belongs to this request's user, or to the request itself. */
  private readonly personal: boolean

  /** `origin` is the view that this one is another partition of. */
  constructor (private readonly visit: Viewer, private readonly binding: Binding & { handle: Handle }, origin?: View, partition?: string) {
    const { engine, handle, settings } = binding
    const requestScoped = settings.scope === 'request'
    super(
      requestScoped ? new Engine({ name: engine.name, namespace: engine.namespace, logger: engine.faults.logger, partitioned: engine.partitioned, sibling: engine }) : engine,
      handle.policy,
      requestScoped ? visit.request.diScope.cradle : handle.cradle,
      partition
    )
    this.presentation = settings
    this.requestScoped = requestScoped
    this.personal = requestScoped || engine.partitioned
    this.memo = origin?.memo ?? new Memo(engine.invalidator.changes)
  }

  override get partitionId (): string | undefined {
    if (this.engine.partitioned) this.named ??= this.checkPartition(this.presentation.partition?.(this.visit.request))
    return this.named
  }

  override partition (id: string): Cache {
    return new View(this.visit, this.binding, this, this.checkPartition(id))
  }

  override lookUp (key: unknown, given: ReadOptions): Outcome | Promise<Outcome> {
    const id = this.idOf(key)
    const known = this.openMemo?.get(id)
    if (known?.item !== undefined) return marked(known, 'remembered')
    const item = this.hit(id)
    return item === undefined ? this.read(this.toCall(key, id, given)) : { item, tier: this.policy.front?.tier }
  }

  override async inspect (key: Key): Promise<Item | undefined> {
    const id = this.idOf(key)
    const known = this.openMemo?.get(id)
    if (known !== undefined) return known.item
    const item = await super.inspect(key)
    if (!this.requestScoped) this.visit.render?.dependencies.use(this.engine, id, { item })
    return item
  }

  /** Tells a response that is about to be made of what the request has read before. */
  recount (dependencies: Dependencies): void {
    const quiet = this.engine.invalidator.changes === this.memo.since
    if (this.memo.failed) dependencies.use(this.engine, '', FAILED)
    for (const [id, outcome] of this.memo.entries()) this.tellOfEarlier(dependencies, this.toCall(keyOf(id), id, {}), outcome, quiet)
  }

  protected override idOf (key: unknown): string {
    if (!this.personal) return super.idOf(key)
    if (this.visit.over) {
      throw fail('ASC_ERR_REQUEST_ENDED', `${this.engine.label}: this view belongs to a request that has ended. If a singleton keeps it, make that registration scoped`)
    }
    const id = super.idOf(key)
    this.visit.personal = true
    this.visit.render?.dependencies.usePersonal(this.partitionId, false)
    return id
  }

  /** A request remembers entries, not bare values. */
  protected override express (): undefined {
    return undefined
  }

  protected override hit (id: string): Item | undefined {
    const memo = this.openMemo
    const known = memo?.get(id)
    if (known !== undefined || this.visit.render !== undefined) return known?.item
    const item = super.hit(id)
    if (item !== undefined) memo?.read(id, { item, tier: this.policy.front?.tier })
    return item
  }

  protected override async read (call: Call): Promise<Outcome> {
    const { id } = call
    const known = this.openMemo?.get(id)
    if (known !== undefined && !canLoad(call)) return known
    const version = this.memo.version(id)
    const outcome = await this.readForResponse(call)
    // Meanwhile the request may have written the key, or read it in another call.
    const memo = this.openMemo
    const meanwhile = memo?.get(id)
    if (meanwhile?.item !== undefined) return isSameEntry(meanwhile.item, outcome.item) ? outcome : meanwhile
    if (memo?.version(id) === version) memo.read(id, outcome)
    return outcome
  }

  protected override write (call: Call, item: Item): Promise<void> {
    this.openMemo?.wrote(call.id, { item })
    // The write clears whatever depends on the key, a response that this request is making included.
    if (!this.requestScoped) this.visit.render?.dependencies.use(this.engine, call.id, { item })
    return super.write(call, item)
  }

  protected override async invalidate (change: Invalidation): Promise<void> {
    this.openMemo?.forget(change)
    try {
      await super.invalidate(change)
    } finally {
      this.openMemo?.forget(change)
    }
  }

  /** Reads, and tells a response that is being made for the cache, whether it began before the read or during it. */
  private async readForResponse (call: Call): Promise<Outcome> {
    const { visit, engine } = this
    const { render } = visit
    try {
      const outcome = await super.read(render?.dependencies.needsDirectReads(engine) === true ? { ...call, direct: true } : call)
      if (visit.render !== undefined && visit.render !== render) this.tellOfEarlier(visit.render.dependencies, call, outcome, false)
      else if (!this.requestScoped) render?.dependencies.use(engine, call.id, outcome)
      return outcome
    } catch (error) {
      this.memo.failed = true
      visit.render?.dependencies.use(engine, call.id, FAILED)
      throw error
    }
  }

  private tellOfEarlier (dependencies: Dependencies, call: Call, outcome: Outcome, quiet: boolean): void {
    if (this.personal) dependencies.usePersonal(partitionOf(call.id), true)
    if (!this.requestScoped) dependencies.useEarlier(this.engine, call, outcome, quiet)
  }

  /** The memo, while it is in use. A request-scoped cache has nothing else, and keeps it until the handler is done. */
  private get openMemo (): Memo | undefined {
    if (!(this.requestScoped ? this.visit.over : this.visit.ended)) return this.memo
    this.memo.drop()
    return undefined
  }
}
