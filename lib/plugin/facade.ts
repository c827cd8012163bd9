import { fail } from '../util/errors.js'
import { find, OWN, type Binding } from './bindings.js'
import type { Context } from './context.js'
import type { FastifyAsc } from './types.js'

const ASYNC_METHODS = ['get', 'getMany', 'set', 'has', 'clear', 'clearTags', 'clearAll'] as const

/** `fastify.asc`. */
export function facadeOf ({ bindings, installation: { registry, responses } }: Context): FastifyAsc {
  const { engine, handle } = bindings.get(OWN) as Binding
  const methods = ASYNC_METHODS.map((method) => [method, (...args: unknown[]) => {
    if (handle instanceof Error) return Promise.reject(handle)
    // It looks like cachedGet(name, key), and would quietly work on the key "name" of another cache.
    if (args.length > 1 && (method === 'clear' || method === 'has') && bindings.has(args[0] as string)) {
      return Promise.reject(fail('ASC_ERR_INVALID_KEY', `fastify.asc.${method} takes one key. For a named cache, call fastify.asc.cache(name).${method}(key)`))
    }
    return Reflect.apply(handle[method], handle, args)
  }])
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
