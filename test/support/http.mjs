import crypto from 'node:crypto'
import { once } from 'node:events'
import { request } from 'node:http'
import { mock } from 'node:test'
import { gate } from './helpers.mjs'

export function get (app, url, headers) {
  return app.inject({ url, headers })
}

export function head (app, url, headers) {
  return app.inject({ method: 'HEAD', url, headers })
}

/** A response's `Cache-Status`, less the `ttl`, which depends on the clock. */
export function statusOf ({ headers }) {
  return headers['cache-status']?.replace(/; ttl=-?\d+/, '')
}

export const HIT = 'asc; hit; detail=memory'
export const STORED = 'asc; fwd=miss; stored'
export const MISS = 'asc; fwd=miss'
export const COLLAPSED = 'asc; fwd=miss; collapsed'
export const BYPASS = 'asc; fwd=bypass'

/** Route options that cache the response. */
export function cached (response = true, settings = {}) {
  return { config: { asc: { response, ...settings } } }
}

/**
 * Declares a GET route, and counts the runs of its handler, which gets the count as a third argument. After `hold()`,
 * the next run first waits for the gate that `hold` returned, whose `entered` resolves to the request when the run has
 * begun.
 */
export function route (app, url, options, handler = (_request, _reply, run) => ({ run })) {
  const held = []
  const self = {
    runs: 0,
    hold () {
      held.push(Object.assign(gate(), { entered: gate() }))
      return held.at(-1)
    }
  }
  app.get(url, options, (request, reply) => {
    const run = ++self.runs
    const hold = held.shift()
    hold?.entered.open(request)
    return hold === undefined ? handler(request, reply, run) : hold.then(() => handler(request, reply, run))
  })
  return self
}

/** Counts the requests that have passed the app's hooks. */
export function arrivals (app) {
  const self = { count: 0 }
  app.addHook('preHandler', (_request, _reply, done) => {
    done()
    self.count++
  })
  return self
}

/** Returns a function that tells how many hashes have been taken since. */
export function countHashes (t) {
  const spies = [mock.method(crypto, 'hash'), mock.method(crypto, 'createHash')]
  t.teardown(() => spies.forEach((spy) => spy.mock.restore()))
  return () => spies.reduce((sum, spy) => sum + spy.mock.callCount(), 0)
}

export function listen (app) {
  return app.listen({ host: '127.0.0.1', port: 0 })
}

/** A request on a socket of its own. `leave()` cuts it off. */
export function send (url, options = {}) {
  const outgoing = request(url, { agent: false, ...options }).end()
  const response = once(outgoing, 'response').then(async ([incoming]) => {
    const bytes = Buffer.concat(await incoming.toArray())
    return {
      statusCode: incoming.statusCode,
      headers: incoming.headers,
      trailers: incoming.trailers,
      bytes,
      body: String(bytes)
    }
  })
  return Object.assign(response, {
    leave () {
      response.catch(() => {})
      outgoing.destroy()
    }
  })
}

/** Fastify options for a logger that keeps the messages of warnings and errors in `messages`. */
export function logInto (messages) {
  return { logger: { level: 'warn', stream: { write: (line) => messages.push(JSON.parse(line).msg) } } }
}
