// Tells what a handler did to a reply from what hooks had done before it. Hooks run again on a hit, so their part is not stored.
import type { FastifyReply } from 'fastify'
import { pendingCookiesOf, trailersOf } from '../internals.js'
import { varyOf } from '../vary.js'
import type { HeaderValue } from './page.js'

const PER_MESSAGE = new Set(['content-length', 'date', 'age', 'connection', 'keep-alive', 'transfer-encoding', 'set-cookie'])

/** Calls `listener` ahead of a method, on this one object. */
export function watch<Name extends string> (target: Record<Name, (...args: never[]) => unknown>, method: Name, listener: (first: unknown) => void): void {
  const original = target[method]
  target[method] = (...args) => {
    listener(args[0])
    return original.apply(target, args)
  }
}

export class Changes {
  private readonly before: Map<string, HeaderValue>
  /** @fastify/cookie holds cookies back until its `onSend` hook. */
  private readonly pendingCookies: Map<string, unknown>
  private readonly trailers: number
  /** Comparing would not show that the handler has set the same `Vary: Origin` as a CORS hook. */
  private varySet = false

  constructor (private readonly reply: FastifyReply) {
    this.before = headersOf(reply)
    this.pendingCookies = new Map(pendingCookiesOf(reply))
    this.trailers = trailersOf(reply).length
    watch(reply, 'header', (name) => { this.varySet ||= String(name).toLowerCase() === 'vary' })
  }

  /** The headers that were set, and `null` for those that were removed. */
  headers (): Array<[string, HeaderValue | null]> {
    const after = headersOf(this.reply)
    return [...new Set([...this.before.keys(), ...after.keys()])]
      .filter((name) => !PER_MESSAGE.has(name))
      .filter((name) => (name === 'vary' && this.varySet) || JSON.stringify(after.get(name)) !== JSON.stringify(this.before.get(name)))
      .map((name) => [name, after.get(name) ?? null])
  }

  /** The `Vary` that hooks had set, which the handler may have overwritten. */
  get varyBefore (): string[] {
    return varyOf(this.before.get('vary'))
  }

  /** Whether a cookie or a trailer waits to be sent that did not before. Asked ahead of the `onSend` hooks. */
  get leftPending (): boolean {
    return trailersOf(this.reply).length > this.trailers ||
      [...pendingCookiesOf(this.reply) ?? []].some(([name, cookie]) => this.pendingCookies.get(name) !== cookie)
  }

  /** Whether there are more cookies than hooks had set. Asked after the `onSend` hooks, where sessions set theirs. */
  get addedCookies (): boolean {
    const known = [this.before.get('set-cookie') ?? []].flat()
    const added = [this.reply.getHeader('set-cookie') ?? []].flat().filter((cookie) => !known.includes(String(cookie)))
    return added.length > this.pendingCookies.size
  }

  undo (): void {
    for (const [name] of this.headers()) {
      const before = this.before.get(name)
      if (before === undefined) this.reply.removeHeader(name)
      else this.reply.header(name, before)
    }
    this.reply.removeHeader('content-length')
  }
}

/** As text, which is what Node makes of a number, a date or a URL. */
function headersOf (reply: FastifyReply): Map<string, HeaderValue> {
  return new Map(Object.entries(reply.getHeaders()).map(([name, value]) => [name, Array.isArray(value) ? value.map(String) : String(value)]))
}
