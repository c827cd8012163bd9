import type { Ref } from '../data/store.js'
import type { Policy } from './settings/policy.js'
import type { Loader } from './types.js'

/** One call of `get` or `set`. */
export interface Call extends Ref {
  readonly policy: Policy
  readonly partition: string | undefined
  readonly cradle: unknown
  /** An inline loader. `null` asks the layers alone. */
  readonly loader: Loader<unknown> | null | undefined
  readonly ttl: number | undefined
  readonly tags: readonly string[]
  /** Whether the call is part of a `getMany`. */
  readonly many: boolean
  /** Asks for a value that the shared layers hold now, not one in memory that a message may be about to clear. */
  readonly direct: boolean
  /** How many turns of other instances that bring no value it waits for, if not the usual number. */
  readonly turns?: number
}

export function canLoad ({ loader, policy }: Call): boolean {
  return loader !== null && (loader ?? policy.get ?? policy.getMany) !== undefined
}

/** Spelt out, because every call then has one shape for V8, and a spread is slow in Node 20. */
export function callFor ({ id, key }: Ref, like: Call, direct = like.direct): Call {
  const { policy, partition, cradle, loader, ttl, tags, many, turns } = like
  return { id, key, policy, partition, cradle, loader, ttl, tags, many, direct, turns }
}
