// A background refresh has no reply to run the handler on, since its request was answered with the old response. So
// that request is injected again, through all its hooks, with a one-time token by which the route knows it.
import { randomUUID } from 'node:crypto'
import type { FastifyRequest, InjectOptions } from 'fastify'
import { untracked } from '../../cache/dependencies/dependencies.js'
import type { LoadContext } from '../../cache/load/load-context.js'
import { Deferred } from '../../util/deferred.js'
import type { Page } from './page.js'
import type { Asker } from './route-plan.js'
import { splitUrl } from './urls.js'

const TOKEN = 'x-asc-refresh'
const NOT_REPEATED = /^(:|if-|range$|content-|transfer-encoding$|connection$|upgrade$|expect$)/

export interface Refresh {
  readonly key: string
  readonly context: LoadContext<unknown>
  readonly page: Deferred<Page | undefined>
  /** The variant that is being renewed. The repeated request may be unlike the first, in its protocol for one. */
  readonly mustFit: Page | undefined
}

export class Refreshes {
  private readonly pending = new Map<string, Refresh>()

  start (asker: Asker, context: LoadContext<unknown>, isVariant: boolean): Promise<Page | undefined> {
    const { state: { request }, key } = asker
    const token = randomUUID()
    const repeated = repetitionOf(request, token)
    const page = new Deferred<Page | undefined>()
    this.pending.set(token, { key, context, page, mustFit: isVariant ? context.previous as Page : undefined })
    // What its hooks read is no more part of the response than in any other request.
    untracked(async () => await request.server.inject(repeated))
      .then(({ statusCode }) => {
        throw new Error(`the repeated request was answered ${statusCode} without a response to store`)
      })
      .catch(page.reject)
      .finally(() => this.pending.delete(token))
    return page.promise
  }

  /** The refresh that this request was injected for, if it was and has come to the same key. */
  claim (request: FastifyRequest, key: string): Refresh | undefined {
    if (this.pending.size === 0) return undefined
    const token = String(request.headers[TOKEN])
    const refresh = this.pending.get(token)
    this.pending.delete(token)
    return refresh?.key === key ? refresh : undefined
  }
}

function repetitionOf ({ originalUrl: url, raw, socket }: FastifyRequest, token: string): InjectOptions {
  // `inject` resolves dot segments, and would so reach a route that the client's request did not.
  const [path] = splitUrl(url)
  if (new URL(path, 'http://localhost').pathname !== path) {
    throw new Error('the request cannot be repeated, because its path is not in normal form')
  }
  const headers = Object.fromEntries(Object.entries(raw.headers).filter(([name]) => !NOT_REPEATED.test(name)))
  const host = raw.headers.host ?? raw.headers[':authority'] as string | undefined
  return { url, headers: { ...headers, host, [TOKEN]: token }, remoteAddress: socket.remoteAddress }
}
