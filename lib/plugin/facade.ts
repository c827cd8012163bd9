import type { Handle } from '../cache/handle.js'
import { find, OWN } from './bindings.js'
import type { Context } from './context.js'
import type { FastifyAsc } from './types.js'

const ASYNC_METHODS = ['get', 'getMany', 'set', 'has', 'clear', 'clearTags', 'clearAll'] as const

/** `fastify.asc`. */
export function facadeOf ({ bindings, installation: { registry, responses } }: Context): FastifyAsc {
  const { engine, handle } = bindings.get(OWN) as { engine: Handle['engine'], handle: Handle | Error }
  const methods = ASYNC_METHODS.map((method) => [method, handle instanceof Error ? () => Promise.reject(handle) : handle[method].bind(handle)])
  return {
    ...Object.fromEntries(methods),
    partition: (id: string) => find(bindings, OWN).handle.partition(id),
    stats: () => engine.stats(),
    cache: (name: string) => find(bindings, String(name)).handle,
    report: () => registry.report(),
    responses: {
      clearTags: (tags: readonly string[]) => responses.clearTags(tags),
      clearUrl: (url: string) => responses.clearUrl(url),
      clearAll: () => responses.clearAll(),
      stats: () => responses.stats()
    }
  }
}
