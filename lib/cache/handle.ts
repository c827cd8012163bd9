import type { Item } from '../data/item.js'
import { keyId, normalizedKey, partitionPrefix } from '../data/keys.js'
import { checkTags, NO_TAGS, partitionTag, userTag } from '../data/tags.js'
import { fail, show } from '../util/errors.js'
import { checkOptions, duration, invalid } from '../util/options.js'
import { isAnyWorkUnderWay } from '../util/work-storage.js'
import { callFor, canLoad, type Call } from './call.js'
import { currentDependencies, type Dependencies } from './dependencies/dependencies.js'
import type { Engine } from './engine.js'
import { kReadingFor } from './load/load-context.js'
import type { Outcome } from './read/outcome.js'
import type { Policy } from './settings/policy.js'
import { currentTransaction } from './transaction.js'
import type { Cache, CacheStats, CallOptions, Key, Loader } from './types.js'
import { changeWithSpellings, idsOf, type Invalidation } from './write/invalidation.js'

const CALL_OPTIONS = { ttl: duration, tags: (given: unknown) => given }
const LOADER = 'a function (key, context) => value, not the result of calling one'

/** What a read may say beyond its key. */
export interface ReadOptions {
  readonly loader?: unknown
  readonly options?: unknown
  readonly many?: boolean
  readonly turns?: number
}

/**
 * A cache as its users hold it: an engine, one context's policy and perhaps a partition. It checks their input, and
 * finds the load or transaction that a call is part of. A request's view overrides the steps that it needs to remember.
 */
export class Handle implements Cache {
  private prefix: string | undefined = undefined
  /** Set on a handle from a loader's cradle. */
  private readingFor: Dependencies | undefined = undefined

  constructor (readonly engine: Engine, readonly policy: Policy, readonly cradle: unknown, protected named?: string) {}

  get partitionId (): string | undefined {
    return this.named
  }

  get<R> (given: Key, second?: unknown, options?: CallOptions): Promise<R> {
    try {
      const key = this.normalize(given)
      const id = this.idOf(key)
      const value = this.memoryValue(id)
      return (value === undefined ? this.getById(key, id, second, options) : Promise.resolve(value)) as Promise<R>
    } catch (error) {
      return Promise.reject(error)
    }
  }

  async getMany (given: readonly Key[], options?: CallOptions): Promise<unknown[]> {
    const keys = this.normalizeAll(given, 'getMany')
    const ids = keys.map((key) => this.idOf(key))
    const like = this.toCall(undefined, '', { options, many: true })
    const values: unknown[] = []
    let reads: Array<Promise<void>> = []
    for (const [index, id] of ids.entries()) {
      const item = this.memoryItem(id)
      values.push(this.handOut(item))
      if (item !== undefined) continue
      const outcome = this.read(callFor({ id, key: keys[index] }, like))
      reads.push(outcome.then(({ item }) => { values[index] = this.handOut(item) }))
      if (reads.length < this.policy.keysAtOnce) continue
      await Promise.all(reads)
      reads = []
    }
    await Promise.all(reads)
    return values
  }

  async set (given: Key, value: unknown, options?: CallOptions): Promise<void> {
    const key = this.normalize(given)
    const call = this.toCall(key, this.idOf(key), { options })
    if (value === undefined) {
      const problem = 'set was given undefined, which means a miss'
      throw fail('ASC_ERR_INVALID_VALUE', `${this.engine.label}: ${problem}. Use clear, or set null`)
    }
    const item = this.engine.items.create(call, value, undefined)
    if (currentTransaction() === undefined) await this.write(call, item)
    else await this.invalidate(changeWithSpellings([call]))
  }

  async has (key: Key): Promise<boolean> {
    return (await this.peekItem(key))?.value !== undefined
  }

  async peek (key: Key): Promise<unknown> {
    return this.handOut(await this.peekItem(key))
  }

  async clear (key: Key): Promise<void> {
    if (key === undefined) throw this.invalidKey('clear needs a key. To clear everything, call clearAll')
    await this.clearKeys([this.normalize(key)])
  }

  async clearMany (keys: readonly Key[]): Promise<void> {
    await this.clearKeys(this.normalizeAll(keys, 'clearMany'))
  }

  async clearTags (tags: readonly string[]): Promise<void> {
    if (checkTags(tags, this.policy.maxKeyLength).length === 0) return
    await this.invalidate({ kind: 'tags', tags: tags.map((tag) => userTag(tag, this.partitionId)) })
  }

  async clearAll (...given: unknown[]): Promise<void> {
    if (typeof given[0] === 'string') {
      throw this.invalidKey('clearAll takes no argument. Call clear(key) or clearTags(tags)')
    }
    const partition = this.partitionId
    await this.invalidate(partition === undefined ? { kind: 'all' } : { kind: 'tags', tags: [partitionTag(partition)] })
  }

  partition (id: string): Cache {
    return this.copy(this.checkPartition(id), this.readingFor)
  }

  stats (): CacheStats {
    return this.engine.stats()
  }

  [kReadingFor] (dependencies: Dependencies): Handle {
    return this.constructor === Handle ? this.copy(this.named, dependencies) : this
  }

  /** Like `get`, but tells how the read was answered, and does not wait if memory has the value. */
  lookUp (given: unknown, options: ReadOptions): Outcome | Promise<Outcome> {
    const key = this.normalize(given)
    const id = this.idOf(key)
    return this.memoryOutcome(id) ?? this.read(this.toCall(key, id, options))
  }

  /** The fresh entry in memory, unless the caller is part of work that has to go through `read`. */
  memoryItem (id: string): Item | undefined {
    return this.isPartOfWork() ? undefined : this.engine.reader.memoryItem(this.policy, id)
  }

  handOut (item: Item | undefined): unknown {
    if (item === undefined) return undefined
    return item.hasBytes || this.policy.clone ? this.engine.values.handOut(item, this.policy.clone) : item.value
  }

  /** The id for a read or a `set`. */
  protected idOf (key: unknown): string {
    return this.ownId(key)
  }

  /** Those of the load or response that this handle belongs to, whatever the async context. */
  protected ownDependencies (): Dependencies | undefined {
    return this.readingFor?.open === true ? this.readingFor : undefined
  }

  /** Those of the load that the running code is part of, unless they are the handle's own. */
  protected otherDependencies (): Dependencies | undefined {
    const dependencies = currentDependencies()
    return dependencies === this.ownDependencies() ? undefined : dependencies
  }

  protected memoryValue (id: string): unknown {
    return this.isPartOfWork() ? undefined : this.engine.reader.memoryValue(this.policy, id)
  }

  protected memoryOutcome (id: string): Outcome | undefined {
    const item = this.memoryItem(id)
    return item === undefined ? undefined : { item, tier: this.policy.front?.tier }
  }

  protected read (call: Call): Promise<Outcome> {
    const { reader } = this.engine
    const isPrivate = currentTransaction() !== undefined && canLoad(call)
    return this.tracked(call, (call) => isPrivate ? reader.readPrivately(call) : reader.read(call))
  }

  protected peekOutcome (call: Call): Promise<Outcome> {
    return this.tracked(call, (call) => this.engine.reader.peek(call))
  }

  /** Reads with `fetch`. Either load may be the one that wants the value, so it counts for both. */
  protected tracked (call: Call, fetch: (call: Call) => Promise<Outcome>): Promise<Outcome> {
    const own = this.ownDependencies()
    const other = this.otherDependencies()
    if (own === undefined) return other === undefined ? fetch(call) : other.read(this.engine, call, fetch)
    return own.read(this.engine, call, other === undefined ? fetch : (call) => other.read(this.engine, call, fetch))
  }

  protected write (call: Call, item: Item, mark?: symbol): Promise<void> {
    currentDependencies()?.changed(this.engine, [call.id])
    return this.engine.invalidator.set(call, item, mark)
  }

  protected invalidate (change: Invalidation): Promise<void> {
    currentDependencies()?.changed(this.engine, idsOf(change))
    return this.engine.invalidator.invalidate(change)
  }

  protected checkPartition (id: unknown): string {
    if (!this.engine.partitioned) {
      throw fail('ASC_ERR_PARTITION', `${this.engine.label} has no partitions. Give it the "partition" option`)
    }
    return checkPartition(id, this.engine.label, this.policy)
  }

  protected toCall (key: unknown, id: string, { loader, options, many = false, turns }: ReadOptions): Call {
    const { policy, engine: { label } } = this
    if (loader != null && typeof loader !== 'function') {
      throw invalid({ owner: label, option: 'loader' }, loader, LOADER)
    }
    const checked = options === undefined ? undefined : checkOptions(options, CALL_OPTIONS, label)
    return {
      id,
      key,
      policy,
      partition: this.partitionId,
      cradle: loader == null ? this.engine.cradle ?? this.cradle : this.cradle,
      loader: loader as Loader<unknown> | null | undefined,
      ttl: checked?.ttl,
      tags: checked?.tags === undefined ? NO_TAGS : [...checkTags(checked.tags, policy.maxKeyLength)],
      many,
      direct: false,
      turns
    }
  }

  protected isPartOfWork (): boolean {
    if (this.ownDependencies() !== undefined) return true
    return isAnyWorkUnderWay() && (currentDependencies() ?? currentTransaction()) !== undefined
  }

  private copy (partition: string | undefined, readingFor: Dependencies | undefined): Handle {
    const copy = new Handle(this.engine, this.policy, this.cradle, partition)
    copy.readingFor = readingFor
    return copy
  }

  /** Apart from `get`, which would otherwise allocate this closure's context on each hit. */
  private getById (key: unknown, id: string, second: unknown, options: unknown): Promise<unknown> {
    const item = this.memoryItem(id)
    if (item !== undefined) return Promise.resolve(this.handOut(item))
    const isOptions = typeof second === 'object' && second !== null && !('then' in second)
    const call = this.toCall(key, id, isOptions ? { options: second } : { loader: second, options })
    return this.read(call).then((outcome) => this.handOut(outcome.item))
  }

  private async peekItem (given: Key): Promise<Item | undefined> {
    const key = this.normalize(given)
    return (await this.peekOutcome(this.toCall(key, this.idOf(key), {}))).item
  }

  private async clearKeys (keys: readonly unknown[]): Promise<void> {
    if (keys.length > 0) await this.invalidate(changeWithSpellings(keys.map((key) => ({ id: this.ownId(key), key }))))
  }

  private normalize (key: unknown): unknown {
    const { normalizeKey } = this.policy
    // `String` would make a key of a forgotten argument.
    return normalizeKey === undefined || key == null ? key : normalizedKey(key, normalizeKey)
  }

  private normalizeAll (keys: unknown, method: string): unknown[] {
    if (!Array.isArray(keys)) throw this.invalidKey(`${method} was given ${show(keys)}; expected an array of keys`)
    return Array.from(keys, (key) => this.normalize(key))
  }

  private ownId (key: unknown): string {
    return this.named === undefined && !this.engine.partitioned ? keyId(key, this.policy) : this.idInPartition(key)
  }

  /** Apart from `ownId`, to keep that small: V8 inlines only so much code into a hit. */
  private idInPartition (key: unknown): string {
    const { partitionId } = this
    if (partitionId !== undefined) return (this.prefix ??= partitionPrefix(partitionId)) + keyId(key, this.policy)
    const remedy = 'Resolve it from request.diScope, or call partition(id) first'
    throw fail('ASC_ERR_PARTITION', `${this.engine.label} is partitioned. ${remedy}`)
  }

  private invalidKey (problem: string): Error {
    return fail('ASC_ERR_INVALID_KEY', `${this.engine.label}: ${problem}`)
  }
}

export function checkPartition (id: unknown, owner: string, { maxKeyLength }: Policy): string {
  if (typeof id === 'string' && id !== '' && id.length <= maxKeyLength) return id
  const expected = `a non-empty string within maxKeyLength (${maxKeyLength})`
  throw fail('ASC_ERR_PARTITION', `${owner}: the partition is ${show(id)}; expected ${expected}`)
}
