// The interface between the engine and the places that keep entries. docs/layers.md explains it to authors.

import type { SharedCursor } from './changes.js'

export type MaybePromise<T> = T | PromiseLike<T>

/** A key, and the text that stands for it. */
export interface Ref {
  /** Unique to the key and its partition within one cache. Any text, lone surrogates included. */
  readonly id: string
  readonly key: unknown
}

/** A value with what the cache must know about it. Times are milliseconds on the clock of {@link StoreHost.now}. */
export interface Entry {
  /** Frozen. `undefined` records that the loader found nothing. */
  readonly value: unknown
  readonly loadedAt: number
  /** How long after `loadedAt` the value is fresh. May be `Infinity`. */
  readonly ttl: number
  /** Whether a call or the loader chose `ttl` for this entry, rather than the settings. */
  readonly fixed: boolean
  /** Opaque texts, as given to {@link Store.clearTags}. */
  readonly tags: readonly string[]
}

/** An entry as a store gives it back. */
export interface StoredEntry extends Entry {
  /** When this store took it. */
  readonly storedAt: number
}

/** A question to a store. Only a store that grants leases needs more than the {@link Ref}. */
export interface StoreRead extends Ref {
  /** Whether the reader will load the value if there is none, and so wants a lease. */
  readonly lease: boolean
  /** The `version` of an entry that is too old for this reader. Treat that entry as absent, but keep it. */
  readonly replacing?: unknown
}

/** A store's answer: an entry, a lease, a wait, or none of them for a plain miss. */
export interface StoreAnswer {
  readonly entry?: StoredEntry
  /** Tells this entry from any later one for the key. Given with `entry` by a store that grants leases. */
  readonly version?: unknown
  /** The reader's turn to load. It comes back in `set` or `release`. */
  readonly lease?: unknown
  /** Another reader has the turn. Resolves when it is worth asking again: to `true` if that reader said it was done. */
  readonly wait?: Promise<boolean>
}

/** An entry to keep. */
export interface StoreWrite extends Ref {
  readonly entry: Entry
  /** Milliseconds from now after which the store must have forgotten it. Above 0, perhaps fractional or `Infinity`. */
  readonly keep: number
  readonly lease?: unknown
}

/** An invalidation. */
export type Change =
  | { readonly kind: 'key', readonly id: string }
  | { readonly kind: 'tags', readonly tags: readonly string[] }
  | { readonly kind: 'all' }

/** An invalidation as the engine and the built-in layers pass it on: also of many keys at once. */
export type BulkChange = Change | { readonly kind: 'keys', readonly ids: readonly string[] }

/** @internal The default `maxLag` in milliseconds, which also holds where no layer has a feed. */
export const DEFAULT_MAX_LAG = 1000

/** How far a store that carries invalidations between instances can vouch for having delivered them. */
export interface Feed {
  /** Every invalidation made before this time has reached {@link StoreHost.changed}, or `missed` was called. */
  readonly heardAt: number
  readonly maxLag: number
  /** @internal Resolves to whether `heardAt` has passed the time of the call. It waits for one round trip at most. */
  catchUp? (): Promise<boolean>
  /** @internal Whatever relies on `heardAt` adds itself here, so that a feed without users can spare its heartbeats. */
  readonly users?: Set<FeedUser>
}

/** @internal */
export interface FeedUser {
  readonly holdsEntries: boolean
}

/**
 * One cache's entries in one layer. A method that throws is reported and the layer is bypassed; an invalidation that
 * throws is tried again before the next read. `quiet` asks a store with a feed not to tell the other instances.
 */
export interface Store {
  get (read: StoreRead): MaybePromise<StoreAnswer | undefined>
  /** If present, takes all the reads of one turn of the event loop in place of `get`, and answers in their order. */
  getMany? (reads: readonly StoreRead[]): MaybePromise<ReadonlyArray<StoreAnswer | undefined>>
  /** Returns `false` if the lease is void. Absent on a read-only store. */
  set? (write: StoreWrite): MaybePromise<boolean | void>
  clear? (ref: Ref, quiet: boolean): MaybePromise<unknown>
  /** Clears the entries that have any of these tags. */
  clearTags? (tags: readonly string[], quiet: boolean): MaybePromise<unknown>
  clearAll? (quiet: boolean): MaybePromise<unknown>
  /** @internal Clears many keys in few round trips and few messages. */
  clearMany? (refs: readonly Ref[], quiet: boolean): MaybePromise<unknown>
  /**
   * @internal Records, for whoever clears the cache `sourceScope`, that this cache has entries built from it. Returns
   * `undefined` if that is known already. A read of the source may be relied on only if it began after this resolved.
   */
  dependOn? (sourceScope: string): Promise<void> | undefined
  /**
   * @internal Whether each invalidation in `source`, another cache's store, was either heard here before this lease
   * was granted, or will void the write under the lease if that was built from the invalidated value. Call
   * `dependOn` first.
   */
  covers? (lease: unknown, source: Store): boolean
  /**
   * @internal Clears what other caches built from the subject of `change`, which has reached all of this cache's
   * layers. They are the recorded ones and those in `known`, less `except`. Their stores in this process have been told
   * when it resolves.
   */
  clearDependents? (change: BulkChange, known: readonly string[], quiet: boolean, except?: string): Promise<void>
  /** @internal The note, under this name, of how far database changes have been applied to the cache. */
  cursor? (name: string): SharedCursor
  /** Clears the key and returns a lease on it, in one step. A store that has `claim` is written only under leases. */
  claim? (ref: Ref): MaybePromise<unknown>
  /** @internal This turn's reads are a batch, whose callers should be answered together. */
  keepTogether? (): void
  /** Gives up a lease that will not be used. */
  release? (lease: unknown): void
  close? (): MaybePromise<unknown>
  /** Operations wait for this. It should settle soon, whether or not the store came up. */
  readonly ready?: PromiseLike<unknown>
  /** While `false`, reads and fills bypass the store. Invalidations are still tried. */
  readonly available?: boolean
  readonly feed?: Feed
}

/** Where faults go. Fastify's logger fits, and so does `console`. */
export interface Logger {
  info (details: object, message: string): void
  warn (details: object, message: string): void
}

/** The cache that opens a store, as the store sees it. */
export interface StoreHost {
  /** The cache's namespace and name, as printable text without braces. Equal scopes mean the same entries. */
  readonly scope: string
  /** Goes out with each invalidation, and comes back as the second argument of `changed` on the other instances. */
  readonly signature: string
  /** @internal Caches of one scope share invalidations whatever their versions, but values only if these are equal. */
  readonly version?: string
  readonly logger: Logger
  /** Milliseconds since the epoch, on a monotonic clock. */
  now (): number
  /** Another instance made an invalidation. */
  changed (change: Change, signature: string): void
  /** Invalidations may have been lost. */
  missed (): void
  /** Counts and logs a fault that the store worked around, such as an unreadable entry. */
  report (error: unknown): void
  /** An entry left the process's memory. */
  removed (id: string, reason: RemovalReason): void
}

/** Why an entry left memory. */
export type RemovalReason = 'cleared' | 'expired' | 'evicted'

/** A layer that opens a {@link Store} for each cache that uses it. */
export interface StoreLayer {
  /** Shown in `stats()` and `Cache-Status`: a letter followed by letters, digits, `_`, `.` or `-`. */
  readonly name: string
  open (host: StoreHost): Store
  /** Equal on two layers that keep their entries in the same place. */
  readonly location?: string
  /** Makes an invalidation that this layer did not take reject, besides being queued. */
  readonly strictInvalidation?: boolean
  /** @internal Keeps bare values under original keys, so it knows no ages, partitions or other caches. */
  readonly bare?: boolean
  /** @internal Keeps each cache apart, in the process's memory. */
  readonly local?: boolean
  /** @internal A plain layer without `set`. */
  readonly readOnly?: boolean
  /** @internal Answers with new objects of storable shapes, which can be frozen without being copied. */
  readonly decodes?: boolean
  /** @internal From this many, one turn's single reads may go to `getMany` in two halves. */
  readonly halveFrom?: number
  /** @internal Honours {@link StoreHost.version}. */
  readonly keepsVersionsApart?: boolean
  /** @internal Limits its own waits and logs its own outages. */
  readonly supervised?: boolean
}
