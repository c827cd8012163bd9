import type { Handle } from '../cache/handle.js'
import type { Invalidation } from '../cache/write/invalidation.js'
import { checkTags, userTag } from '../data/tags.js'
import { fail, type AscError } from '../util/errors.js'
import { find, OWN, type Binding } from './bindings.js'
import type { Context } from './context.js'
import type { FastifyAsc, ResponseCache } from './types.js'

const ASYNC_METHODS = ['get', 'getMany', 'set', 'has', 'peek', 'clear', 'clearMany', 'clearTags', 'clearAll'] as const
const TAKE_ONE_ARGUMENT: readonly string[] = ['has', 'peek', 'clear', 'clearMany']

/** `fastify.asc`. It looks everything up at each call, since a further registration may change the context. */
export function facadeOf (context: Context): FastifyAsc {
  const { installation } = context
  const methods = ASYNC_METHODS.map((method) => [method, (...args: unknown[]) => callOwn(context, method, args)])
  return {
    ...Object.fromEntries(methods),
    partition: (id: string) => find(context.bindings, OWN).handle.partition(id),
    stats: () => (context.bindings.get(OWN) as Binding).engine.stats(),
    cache: (name: string) => find(context.bindings, String(name)).handle,
    report: () => installation.registry.report(),
    all: allCaches(context),
    responses: {
      clearTags: (tags: readonly string[]) => responsesOf(context).clearTags(tags),
      clearUrl: (url: string) => responsesOf(context).clearUrl(url),
      clearAll: () => responsesOf(context).clearAll(),
      stats: () => installation.responses.stats()
    }
  }
}

/** The response cache, ready to clear the pages that other apps keep in this context's layers. */
function responsesOf ({ installation: { responses }, shared }: Context): ResponseCache {
  responses.reach(shared.layers)
  return responses
}

function callOwn ({ bindings }: Context, method: typeof ASYNC_METHODS[number], args: unknown[]): Promise<unknown> {
  const { handle } = bindings.get(OWN) as Binding
  if (handle instanceof Error) return Promise.reject(handle)
  // It looks like cachedGet(name, key), and would quietly work on the key "name" of another cache.
  if (args.length > 1 && TAKE_ONE_ARGUMENT.includes(method) && bindings.has(args[0] as string)) {
    const advice = `For a named cache, call fastify.asc.cache(name).${method}(key)`
    return Promise.reject(fail('ASC_ERR_INVALID_KEY', `fastify.asc.${method} takes one argument. ${advice}`))
  }
  return Reflect.apply(handle[method] as Handle['get'], handle, args)
}

function allCaches (context: Context): FastifyAsc['all'] {
  const invalidate = async (change: Invalidation): Promise<void> => {
    context.installation.responses.reach(context.shared.layers)
    const errors = await context.installation.registry.invalidateAll(change) as AscError[]
    // A layer that knows nothing of tags has no entry with one.
    const error = errors.find(({ code }) => change.kind === 'all' || code !== 'ASC_ERR_LAYER_UNSUPPORTED')
    if (error !== undefined) throw error
  }
  return {
    async clearTags (tags) {
      const limits = Array.from(context.bindings.values(), ({ settings }) => settings.maxKeyLength ?? 8192)
      if (checkTags(tags, Math.max(...limits)).length === 0) return
      await invalidate({ kind: 'tags', tags: tags.map((tag) => userTag(tag)) })
    },
    async clearAll (...given: unknown[]) {
      if (typeof given[0] === 'string' || Array.isArray(given[0])) {
        throw fail('ASC_ERR_INVALID_KEY', 'fastify.asc.all.clearAll takes no argument. Call all.clearTags(tags)')
      }
      await invalidate({ kind: 'all' })
    }
  }
}
