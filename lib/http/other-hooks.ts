// Tells apart the `onSend` hooks that others have given a route.
import type { RouteOptions } from 'fastify'
import type { PayloadHook, RouteContext } from './internals.js'

/** Hooks of Fastify and its plugins that never look into the payload. */
const BLIND = new Set([
  'headRouteOnSendHandler', 'cachingStoreByEtag', 'cachingSetCacheControlHeader', 'fastifyCookieOnSendHandler'
])

/** What the hook of @fastify/compress says in its source, minified or not. Its name is just `onSend`. */
const COMPRESS_MARKS = ['x-no-compression', '.compressibleTypes', '.onUnsupportedEncoding', '.compressStream']

const kOptions = Symbol('fastify-asc.routeOptions')

/** What a hook does with the payload. `'unknown'`: it may read it, change it in place or replace it. */
export type PayloadUse = 'none' | 'compress' | 'unknown'

export interface OtherHook {
  readonly hook: PayloadHook
  readonly use: PayloadUse
}

/** For an `onRoute` hook. A route's context has its hooks bound, which hides their source. Its options do not. */
export function noteOptions (options: RouteOptions): void {
  options.config = { ...options.config, [kOptions]: () => options.onSend } as RouteOptions['config']
}

export function otherHooks ({ onSend, config }: RouteContext): OtherHook[] {
  const hooks = onSend ?? []
  const stated = (config as { [kOptions]?: () => PayloadHook | PayloadHook[] | undefined })[kOptions]?.()
  // The route's own hooks follow those of the app.
  const own = [stated ?? []].flat()
  const others = hooks.map((hook, index) => ({ hook, use: useOf(hook, own[index - hooks.length + own.length]) }))
  return others.filter(({ hook }) => nameOf(hook) !== 'describeEarlyReply')
}

/** The most that any of the hooks does. */
export function payloadUseOf (hooks: readonly OtherHook[]): PayloadUse {
  if (hooks.some(({ use }) => use === 'unknown')) return 'unknown'
  return hooks.some(({ use }) => use === 'compress') ? 'compress' : 'none'
}

function useOf (hook: PayloadHook, bare: PayloadHook | undefined): PayloadUse {
  if (BLIND.has(nameOf(hook))) return 'none'
  if (bare?.name !== nameOf(hook)) return 'unknown'
  const source = String(bare)
  return COMPRESS_MARKS.every((mark) => source.includes(mark)) ? 'compress' : 'unknown'
}

function nameOf ({ name }: PayloadHook): string {
  return name.replace(/^bound /, '')
}
