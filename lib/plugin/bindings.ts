// A binding is a cache as one level sees it: the engine that has its data, and that level's settings for it.
import type { Engine } from '../cache/engine.js'
import type { Handle } from '../cache/handle.js'
import { fail } from '../util/errors.js'
import { suggest } from '../util/options.js'
import type { PluginSettings } from './level.js'

/** The name of `fastify.asc`. */
export const OWN = 'asc'

export interface Binding {
  readonly engine: Engine
  readonly settings: PluginSettings
  /** The same cache as the level around this one sees it. Unset where the name is introduced. */
  readonly inherited: Binding | undefined
  readonly overridesTtl: boolean
  /** Or why the context's own cache cannot be used. */
  readonly handle: Handle | Error
}

export type Bindings = ReadonlyMap<string, Binding>

export function find (bindings: Bindings, name: string): Binding & { handle: Handle } {
  const binding = bindings.get(name)
  if (binding === undefined) throw unknownCache(bindings, name, 'this context')
  if (binding.handle instanceof Error) throw binding.handle
  return binding as Binding & { handle: Handle }
}

export function namedCaches (bindings: Bindings): string[] {
  return [...bindings.keys()].filter((name) => name !== OWN)
}

export function unknownCache (bindings: Bindings, name: string, where: string): Error {
  const advice = suggest(name, namedCaches(bindings))
  const quoted = JSON.stringify(name.slice(0, 100))
  return fail('ASC_ERR_UNKNOWN_CACHE', `No cache ${quoted} is defined in ${where}; ${advice}`)
}

/** A module may keep its cache before a later one brings the layers. The object that it holds becomes the new cache. */
export function retarget (held: Handle, successor: Handle): Handle {
  return Object.assign(Object.setPrototypeOf(held, Object.getPrototypeOf(successor)), successor)
}
