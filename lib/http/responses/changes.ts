// Tells what a handler did to a reply from what hooks had done before it. Hooks run again on a hit, so their part is
// not stored.
import type { FastifyReply } from 'fastify'
import { pendingCookiesOf, trailersOf } from '../internals.js'
import { varyOf } from '../vary.js'
import { listen } from './listen.js'
import type { HeaderValue, OwnHeaders } from './page.js'

const PER_MESSAGE = new Set([
  'content-length', 'date', 'age', 'connection', 'keep-alive', 'transfer-encoding', 'set-cookie'
])

export class Changes {
  /** The headers that hooks had set. */
  readonly before: ReadonlyMap<string, HeaderValue>
  /** @fastify/cookie holds cookies back until its `onSend` hook. */
  private readonly pendingCookies: Map<string, unknown>
  private readonly trailers: number
  /** Comparing would not show that the handler has set the same as a hook, or removed what a hook sets for others. */
  private readonly named = new Set<string>()

  constructor (private readonly reply: FastifyReply) {
    this.before = headersOf(reply)
    this.pendingCookies = new Map(pendingCookiesOf(reply))
    this.trailers = trailersOf(reply).length
    const noteName = (name: unknown): unknown => this.named.add(String(name).toLowerCase())
    listen(reply, 'header', noteName)
    listen(reply, 'removeHeader', (name) => removeRawHeader(reply, String(name)))
    listen(reply.raw, 'setHeader', noteName)
    listen(reply.raw, 'removeHeader', noteName)
  }

  headers (): OwnHeaders {
    const after = headersOf(this.reply)
    const isChanged = (name: string): boolean => {
      return this.named.has(name) || JSON.stringify(after.get(name)) !== JSON.stringify(this.before.get(name))
    }
    const names = [...new Set([...this.before.keys(), ...after.keys(), ...this.named])]
    const own = names.filter((name) => !PER_MESSAGE.has(name) && isChanged(name))
    return own.map((name) => [name, after.get(name) ?? null])
  }

  /** The `Vary` that hooks had set, which the handler may have overwritten. */
  get varyBefore (): string[] {
    return varyOf(this.before.get('vary'))
  }

  get addedTrailer (): boolean {
    return trailersOf(this.reply).length > this.trailers
  }

  /** To be asked ahead of the `onSend` hooks. */
  get handlerSetCookie (): boolean {
    const pending = [...pendingCookiesOf(this.reply) ?? []]
    return this.newCookies > 0 || pending.some(([name, cookie]) => this.pendingCookies.get(name) !== cookie)
  }

  /** To be asked after the `onSend` hooks, where sessions set theirs. */
  get lateHookSetCookie (): boolean {
    return this.newCookies > this.pendingCookies.size
  }

  undo (): void {
    for (const [name] of this.headers()) {
      const before = this.before.get(name)
      if (before === undefined) this.reply.removeHeader(name)
      else this.reply.header(name, before)
    }
    this.reply.removeHeader('content-length')
  }

  private get newCookies (): number {
    const known = [this.before.get('set-cookie') ?? []].flat()
    return [this.reply.getHeader('set-cookie') ?? []].flat().filter((cookie) => !known.includes(String(cookie))).length
  }
}

/** `reply.removeHeader` does this too, except in the first releases of Fastify 5. */
export function removeRawHeader ({ raw }: FastifyReply, name: string): void {
  if (!raw.headersSent) raw.removeHeader(name)
}

/** As text, which is what Node makes of a number, a date or a URL. */
function headersOf (reply: FastifyReply): Map<string, HeaderValue> {
  const entries = Object.entries(reply.getHeaders())
  return new Map(entries.map(([name, value]) => [name, Array.isArray(value) ? value.map(String) : String(value)]))
}
