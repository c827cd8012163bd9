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

export interface OtherHook {
  readonly hook: PayloadHook
  /** `'unknown'`: it may read the payload, change it in place or replace it. */
  readonly kind: 'blind' | 'compress' | 'unknown'
}

/** For an `onRoute` hook. A route's context has its hooks bound, which hides their source; its options have them bare. */
export function noteOptions (options: RouteOptions): void {
  options.config = { ...options.config, [kOptions]: () => options.onSend } as RouteOptions['config']
}

export function otherHooks ({ onSend, config }: RouteContext): OtherHook[] {
  const hooks = onSend ?? []
  const stated = (config as { [kOptions]?: () => PayloadHook | PayloadHook[] | undefined })[kOptions]?.()
  // The route's own hooks follow those of the app.
  const own = [stated ?? []].flat()
  const others = hooks.map((hook, index) => ({ hook, kind: kindOf(hook, own[index - hooks.length + own.length]) }))
  return others.filter(({ hook }) => nameOf(hook) !== 'describeEarlyReply')
}

function kindOf (hook: PayloadHook, bare: PayloadHook | undefined): OtherHook['kind'] {
  if (BLIND.has(nameOf(hook))) return 'blind'
  if (bare?.name !== nameOf(hook)) return 'unknown'
  const source = String(bare)
  return COMPRESS_MARKS.every((mark) => source.includes(mark)) ? 'compress' : 'unknown'
}

function nameOf ({ name }: PayloadHook): string {
  return name.replace(/^bound /, '')
}
