import { checkTags, NO_TAGS } from '../../data/tags.js'
import { duration } from '../../util/options.js'
import type { Call } from '../call.js'
import type { Dependencies } from '../dependencies/dependencies.js'
import type { Duration, LoaderContext } from '../types.js'

/** The method by which a cache gives a face of itself whose reads count for one load, whatever their async context. */
export const kReadingFor = Symbol('fastify-asc.readingFor')

/** What is known of a load's result besides the value. */
export interface LoadHints {
  ttl: number | undefined
  readonly tags: string[]
  /** Tags in the stores' form, from a loader of this package's own. */
  storeTags: readonly string[]
  readonly dependencies: Dependencies
}

/** What a load has to begin with. */
export interface LoadStart<V> {
  readonly call: Call
  /** The cache as messages name it. */
  readonly owner: string
  readonly previous: V | undefined
  /** Whether the callers have their answer already. */
  readonly background: boolean
  readonly dependencies: Dependencies
}

/** The context's functions are bound, because loaders destructure it. */
export class LoadContext<V> implements LoaderContext<V> {
  readonly cradle: unknown
  readonly partition: string | undefined
  readonly previous: V | undefined
  readonly background: boolean
  readonly hints: LoadHints
  readonly setTtl: (ttl: Duration) => void
  readonly addTags: (...tags: string[]) => void
  #controller: AbortController | undefined

  constructor ({ call, owner, previous, background, dependencies }: LoadStart<V>) {
    this.cradle = dependencies.open ? cradleFor(call.cradle, dependencies) : call.cradle
    this.partition = call.partition
    this.previous = previous
    this.background = background
    this.hints = { ttl: undefined, tags: [], storeTags: NO_TAGS, dependencies }
    this.setTtl = (ttl) => { this.hints.ttl = duration(ttl, { owner, option: 'setTtl' }) }
    this.addTags = (...tags) => { this.hints.tags.push(...checkTags(tags, call.policy.maxKeyLength)) }
  }

  get signal (): AbortSignal {
    return (this.#controller ??= new AbortController()).signal
  }

  abort (reason: Error): void {
    (this.#controller ??= new AbortController()).abort(reason)
  }
}

/** A callback of a connection pool can run in another load's context, and with `track: false` there is none. */
function cradleFor (cradle: unknown, dependencies: Dependencies): unknown {
  if (typeof cradle !== 'object' || cradle === null) return cradle
  return new Proxy(cradle, {
    get (target, name) {
      const resolved: unknown = Reflect.get(target, name)
      return isCache(resolved) ? resolved[kReadingFor](dependencies) : resolved
    }
  })
}

/** `in`, because a service may be a proxy that answers to every name. */
function isCache (given: unknown): given is { [kReadingFor] (dependencies: Dependencies): unknown } {
  return typeof given === 'object' && given !== null && kReadingFor in given
}
