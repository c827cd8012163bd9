import type { Invalidation } from './tiers/backlog.js'
import type { Engine } from './engine.js'
import { fail, show } from '../util/errors.js'
import type { Call } from './read/flights.js'
import { keyChange } from './write/invalidator.js'
import type { Item } from '../data/item.js'
import { keyId, partitionPrefix } from '../data/keys.js'
import { checkOptions, duration, invalid } from '../util/options.js'
import type { Outcome } from './read/outcome.js'
import type { Policy } from './settings/policy.js'
import { express, hit, probe, read } from './read/read.js'
import { checkTags, NO_TAGS, partitionTag, userTag } from '../data/tags.js'
import type { Cache, CacheStats, CallOptions, Key, Loader } from './types.js'

const CALL_OPTIONS = { ttl: duration, tags: (given: unknown) => given }

/** What a read may say beyond its key. */
export interface ReadOptions {
  readonly loader?: unknown
  readonly options?: unknown
  readonly many?: boolean
}

/**
 * A cache as its users hold it: an engine, one context's policy and perhaps a partition. It checks their input, and is
 * the base of a request's view, which overrides the steps that it needs to remember.
 */
export class Handle implements Cache {
  private prefix: string | undefined = undefined

  constructor (readonly engine: Engine, readonly policy: Policy, readonly cradle: unknown, protected named?: string) {}

  get partitionId (): string | undefined {
    return this.named
  }

  get<R> (key: Key, second?: unknown, options?: CallOptions): Promise<R> {
    try {
      const id = this.idOf(key)
      const value = this.express(id)
      return (value === undefined ? this.find(key, id, second, options) : Promise.resolve(value)) as Promise<R>
    } catch (error) {
      return Promise.reject(error)
    }
  }

  async getMany (keys: readonly Key[], options?: CallOptions): Promise<unknown[]> {
    if (!Array.isArray(keys)) throw fail('ASC_ERR_INVALID_KEY', `${this.engine.label}: getMany was given ${show(keys)}; expected an array of keys`)
    const ids = Array.from(keys, (key) => this.idOf(key))
    const shared = this.toCall(undefined, '', { options, many: true })
    return await Promise.all(ids.map((id, index) => {
      const item = this.hit(id)
      if (item !== undefined) return this.handOut(item)
      return this.read({ ...shared, id, key: keys[index] }).then((outcome) => this.handOut(outcome.item))
    }))
  }

  async set (key: Key, value: unknown, options?: CallOptions): Promise<void> {
    const call = this.toCall(key, this.idOf(key), { options })
    if (value === undefined) throw fail('ASC_ERR_INVALID_VALUE', `${this.engine.label}: set was given undefined, which means a miss. Use clear, or set null`)
    await this.write(call, this.engine.items.create(call, value, undefined))
  }

  async has (key: Key): Promise<boolean> {
    return (await this.inspect(key))?.value !== undefined
  }

  async clear (key: Key): Promise<void> {
    if (key === undefined) throw fail('ASC_ERR_INVALID_KEY', `${this.engine.label}: clear needs a key. To clear everything, call clearAll`)
    await this.invalidate(keyChange({ id: this.ownId(key), key }))
  }

  async clearTags (tags: readonly string[]): Promise<void> {
    if (checkTags(tags, this.policy.maxKeyLength).length === 0) return
    await this.invalidate({ kind: 'tags', tags: tags.map((tag) => userTag(tag, this.partitionId)) })
  }

  async clearAll (...given: unknown[]): Promise<void> {
    if (typeof given[0] === 'string') throw fail('ASC_ERR_INVALID_KEY', `${this.engine.label}: clearAll takes no argument. Call clear(key) or clearTags(tags)`)
    await this.invalidate(this.partitionId === undefined ? { kind: 'all' } : { kind: 'tags', tags: [partitionTag(this.partitionId)] })
  }

  partition (id: string): Cache {
    return new Handle(this.engine, this.policy, this.cradle, this.checkPartition(id))
  }

  stats (): CacheStats {
    return this.engine.stats()
  }

  /** The fresh entry for the key, if a layer has one. */
  async inspect (key: Key): Promise<Item | undefined> {
    return await probe(this.engine, this.toCall(key, this.idOf(key), {}))
  }

  /** Like `get`, but tells how the read was answered, and does not wait if memory has the value. */
  lookUp (key: unknown, given: ReadOptions): Outcome | Promise<Outcome> {
    const id = this.idOf(key)
    const item = this.hit(id)
    return item === undefined ? this.read(this.toCall(key, id, given)) : { item, tier: this.policy.front?.tier }
  }

  handOut (item: Item | undefined): unknown {
    if (item === undefined) return undefined
    return item.hasBytes || this.policy.clone ? this.engine.values.handOut(item, this.policy.clone) : item.value
  }

  /** The id for a read or a `set`. */
  protected idOf (key: unknown): string {
    return this.ownId(key)
  }

  protected express (id: string): unknown {
    return express(this.engine, this.policy, id)
  }

  protected hit (id: string): Item | undefined {
    return hit(this.engine, this.policy, id)
  }

  protected read (call: Call): Promise<Outcome> {
    return read(this.engine, call)
  }

  protected write (call: Call, item: Item): Promise<void> {
    return this.engine.invalidator.set(call, item)
  }

  protected invalidate (change: Invalidation): Promise<void> {
    return this.engine.invalidator.invalidate(change)
  }

  protected checkPartition (id: unknown): string {
    if (!this.engine.partitioned) {
      throw fail('ASC_ERR_PARTITION', `${this.engine.label} has no partitions. Give it the "partition" option`)
    }
    return checkPartition(id, this.engine.label, this.policy)
  }

  protected toCall (key: unknown, id: string, { loader, options, many = false }: ReadOptions): Call {
    const { policy, engine: { label } } = this
    if (loader != null && typeof loader !== 'function') throw invalid({ owner: label, option: 'loader' }, loader, 'a function (key, context) => value, not the result of calling one')
    const { ttl, tags = NO_TAGS } = options === undefined ? { ttl: undefined } : checkOptions(options, CALL_OPTIONS, label)
    return {
      id,
      key,
      policy,
      partition: this.partitionId,
      cradle: loader == null ? this.engine.cradle ?? this.cradle : this.cradle,
      loader: loader as Loader<unknown> | null | undefined,
      ttl,
      tags: tags === NO_TAGS ? NO_TAGS : [...checkTags(tags, policy.maxKeyLength)],
      many,
      direct: false
    }
  }

  /** Apart from `get`, which would otherwise allocate this closure's context on each hit. */
  private find (key: Key, id: string, second: unknown, options: unknown): Promise<unknown> {
    const item = this.hit(id)
    if (item !== undefined) return Promise.resolve(this.handOut(item))
    const given = typeof second === 'object' && second !== null && !('then' in second) ? { options: second } : { loader: second, options }
    return this.read(this.toCall(key, id, given)).then((outcome) => this.handOut(outcome.item))
  }

  private ownId (key: unknown): string {
    return this.named === undefined && !this.engine.partitioned ? keyId(key, this.policy) : this.idInPartition(key)
  }

  /** Apart from `ownId`, to keep that small: V8 inlines only so much code into a hit. */
  private idInPartition (key: unknown): string {
    const { partitionId } = this
    if (partitionId !== undefined) return (this.prefix ??= partitionPrefix(partitionId)) + keyId(key, this.policy)
    throw fail('ASC_ERR_PARTITION', `${this.engine.label} is partitioned. Resolve it from request.diScope, or call partition(id) first`)
  }
}

export function checkPartition (id: unknown, owner: string, { maxKeyLength }: Policy): string {
  if (typeof id === 'string' && id !== '' && id.length <= maxKeyLength) return id
  throw fail('ASC_ERR_PARTITION', `${owner}: the partition is ${show(id)}; expected a non-empty string within maxKeyLength (${maxKeyLength})`)
}
