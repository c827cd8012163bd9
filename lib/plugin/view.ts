import { canLoad, type Call } from '../cache/call.js'
import type { Dependencies } from '../cache/dependencies/dependencies.js'
import { Engine } from '../cache/engine.js'
import { Handle } from '../cache/handle.js'
import { marked, type Outcome } from '../cache/read/outcome.js'
import { currentTransaction } from '../cache/transaction.js'
import type { Cache } from '../cache/types.js'
import type { Invalidation } from '../cache/write/invalidation.js'
import type { Item } from '../data/item.js'
import { keyOf, partitionOf, spellingsOf } from '../data/keys.js'
import type { RequestState } from '../http/request-state.js'
import type { PageDependencies } from '../http/responses/dependencies.js'
import { fail } from '../util/errors.js'
import { unwatched } from '../http/responses/reads/unwatched.js'
import type { Binding } from './bindings.js'
import type { PluginSettings } from './level.js'
import { Memo } from './memo.js'

/** What a view needs of its request. */
interface Viewer extends Pick<RequestState, 'request' | 'isRead' | 'reply' | 'render' | 'personal'> {
  readonly ended: boolean
  readonly over: boolean
}

type OpenBinding = Binding & { handle: Handle }

/** A cache as one request sees it: with the route's settings, in its partition, remembering what it has read. */
export class View extends Handle {
  readonly presentation: PluginSettings
  private readonly requestScoped: boolean
  private readonly memo: Memo
  /** Whether the data belongs to this request's user, or to the request itself. */
  private readonly personal: boolean
  /** Whether its partition was given to `partition(id)`, and not taken from the request. */
  private readonly isNamedByCaller: boolean

  /** `origin` is the view that this one is another partition of. */
  constructor (
    private readonly viewer: Viewer,
    private readonly binding: OpenBinding,
    origin?: View,
    partition?: string
  ) {
    const { engine, handle, settings } = binding
    const requestScoped = settings.scope === 'request'
    const cradle = requestScoped ? viewer.request.diScope.cradle : handle.cradle
    super(requestScoped ? engineForRequest(engine) : engine, handle.policy, cradle, partition)
    this.presentation = settings
    this.requestScoped = requestScoped
    this.personal = requestScoped || engine.partitioned
    this.isNamedByCaller = partition !== undefined
    this.memo = origin?.memo ?? new Memo(engine.clearing.recent)
  }

  override get partitionId (): string | undefined {
    if (!this.engine.partitioned) return this.named
    // What the setting reads of the request is in the partition, and need not divide a cached response as well.
    return (this.named ??= this.checkPartition(unwatched(() => this.presentation.partition?.(this.viewer.request))))
  }

  override partition (id: string): Cache {
    return new View(this.viewer, this.binding, this, this.checkPartition(id))
  }

  /** Tells a response that is about to be made of what the request has read before. */
  reportEarlierReads (page: PageDependencies): void {
    if (this.memo.failed) page.useFailed()
    for (const [id, outcome] of this.memo.entries()) {
      this.reportEarlier(page, this.toCall(keyOf(id), id, {}), outcome, this.memo.undisturbed)
    }
  }

  override memoryItem (id: string): Item | undefined {
    return this.memoryOutcome(id)?.item
  }

  protected override idOf (key: unknown): string {
    if (!this.personal) return super.idOf(key)
    if (this.viewer.over) {
      const remedy = 'If a singleton keeps it, make that registration scoped'
      const problem = `${this.engine.label}: this view belongs to a request that has ended`
      throw fail('ASC_ERR_REQUEST_ENDED', `${problem}. ${remedy}`)
    }
    const id = super.idOf(key)
    this.viewer.personal = true
    this.viewer.render?.dependencies.useRequestData(this.partitionId)
    this.reportPartition()
    this.otherDependencies()?.useRequestData(this.requestScoped ? undefined : this.partitionId)
    return id
  }

  protected override ownDependencies (): Dependencies | undefined {
    const dependencies = this.viewer.render?.dependencies.ofLoad
    return dependencies?.open === true ? dependencies : undefined
  }

  /** A request remembers entries, not bare values. */
  protected override memoryValue (): undefined {
    return undefined
  }

  protected override memoryOutcome (id: string): Outcome | undefined {
    if (this.isPartOfWork()) return undefined
    const memo = this.openMemo
    const known = memo?.get(id)
    if (known !== undefined) return known.item === undefined ? undefined : marked(known, 'remembered')
    const item = this.engine.reader.memoryItem(this.policy, id)
    if (item === undefined) return undefined
    const outcome = { item, tier: this.policy.front?.tier }
    memo?.read(id, outcome)
    return outcome
  }

  protected override async read (call: Call): Promise<Outcome> {
    const { id } = call
    // What a transaction loads may be rolled back.
    if (currentTransaction() !== undefined && canLoad(call)) return await super.read(call)
    const known = this.recall(id)
    if (known !== undefined && (known.item !== undefined || !canLoad(call))) return known
    const version = this.openMemo?.version(id)
    const outcome = await this.readForResponse(call)
    // Meanwhile the request may have written the key, or read it in another call.
    const memo = this.openMemo
    if (memo?.get(id)?.item !== undefined) {
      return isSameEntry(memo.get(id)?.item, outcome.item) ? outcome : this.recall(id) ?? outcome
    }
    if (memo?.version(id) === version) memo?.read(id, outcome)
    return outcome
  }

  protected override async peekOutcome (call: Call): Promise<Outcome> {
    return this.recall(call.id) ?? await super.peekOutcome(call)
  }

  protected override tracked (call: Call, fetch: (call: Call) => Promise<Outcome>): Promise<Outcome> {
    return this.requestScoped ? fetch(call) : super.tracked(call, fetch)
  }

  protected override write (call: Call, item: Item): Promise<void> {
    const memo = this.openMemo
    if (this.policy.hasLoader) memo?.forget({ kind: 'keys', ids: spellingsOf(call.id) })
    memo?.wrote(call.id, { item })
    // The write clears whatever depends on the key, a response that this request is making included.
    if (!this.requestScoped) this.ownDependencies()?.use(this.engine, call.id, { item })
    return super.write(call, item, this.memo.mark)
  }

  protected override async invalidate (change: Invalidation): Promise<void> {
    this.openMemo?.forget(change)
    try {
      await super.invalidate(change)
    } finally {
      this.openMemo?.forget(change)
    }
  }

  /** What the request has read before. A load is shared with other requests, and must not be given an old value. */
  private recall (id: string): Outcome | undefined {
    if (!this.requestScoped && this.otherDependencies() !== undefined) return undefined
    const known = this.openMemo?.get(id)
    if (known === undefined) return undefined
    if (!this.requestScoped) this.ownDependencies()?.use(this.engine, id, known)
    return marked(known, 'remembered')
  }

  /** Reads, and tells a response that began to be made for the cache during the read. */
  private async readForResponse (call: Call): Promise<Outcome> {
    const { viewer } = this
    const { render } = viewer
    try {
      const outcome = await super.read(call)
      if (viewer.render !== undefined && viewer.render !== render) {
        this.reportEarlier(viewer.render.dependencies, call, outcome, false)
      }
      return outcome
    } catch (error) {
      this.memo.failed = true
      viewer.render?.dependencies.useFailed()
      throw error
    }
  }

  private reportPartition (): void {
    const { engine, presentation, viewer } = this
    if (engine.partitioned && !this.isNamedByCaller) viewer.render?.usePartitionOf(engine.name, presentation.partition)
  }

  private reportEarlier (page: PageDependencies, call: Call, outcome: Outcome, undisturbed: boolean): void {
    if (this.personal && !page.sameForAll) {
      page.useRequestData(partitionOf(call.id))
      this.reportPartition()
    }
    if (!this.requestScoped) page.useEarlier(this.engine, call, outcome, undisturbed)
  }

  /** The memo, while it is in use. A request-scoped cache has nothing else, and keeps it until the handler is done. */
  private get openMemo (): Memo | undefined {
    const { memo, viewer } = this
    if (this.requestScoped ? viewer.over : isAnswered(viewer)) {
      memo.drop()
      return undefined
    }
    // A request that writes must see its own writes, by whatever route they were cleared.
    if (!this.requestScoped && !viewer.isRead) memo.catchUp()
    return memo
  }
}

function engineForRequest (sibling: Engine): Engine {
  const { name, namespace, partitioned, faults: { logger } } = sibling
  return new Engine({ name, namespace, logger, partitioned, transparent: true, sibling })
}

/** A reply that is hijacked or streaming may stay open for hours. */
function isAnswered ({ ended, reply }: Viewer): boolean {
  return ended || reply.sent || reply.raw.headersSent
}

/** Memory gives each reader an item of its own. */
function isSameEntry (one: Item | undefined, other: Item | undefined): boolean {
  return one?.loadedAt === other?.loadedAt && Object.is(one?.value, other?.value)
}
