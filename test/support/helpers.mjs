import { performance } from 'node:perf_hooks'
import { mock } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import Fastify from 'fastify'
import { ascPlugin, createCache } from 'fastify-asc'

export { sleep }

/** A promise that the test settles: `open(value)` or `fail(error)`. */
export function gate () {
  const controls = {}
  const promise = new Promise((resolve, reject) => Object.assign(controls, { open: resolve, fail: reject }))
  return Object.assign(promise, controls)
}

/** Lets everything run that waits for no timer and no socket. */
export async function settle () {
  for (let turn = 0; turn < 5; turn++) await new Promise((resolve) => setImmediate(resolve))
}

/** Resolves to the first truthy result of `check`. For real servers only. */
export async function eventually (check, limit = 30_000) {
  const deadline = Date.now() + limit
  while (true) {
    // Taken before the check, so that a stall of this process is followed by one more.
    const isLast = Date.now() >= deadline
    const result = await check()
    if (result) return result
    if (isLast) throw new Error(`never came true: ${check}`)
    await sleep(5)
  }
}

/** Replaces the monotonic clock and the timers for the test `t`. */
export function fakeClock (t) {
  let time = Math.ceil(performance.now())
  performance.now = () => time
  mock.timers.enable({ apis: ['setTimeout', 'setInterval'] })
  t.teardown(() => {
    delete performance.now
    mock.timers.reset()
  })
  return {
    /** Lets time pass while the event loop is blocked: no timer fires. */
    stall (milliseconds) {
      time += milliseconds
    },
    async advance (milliseconds) {
      await settle()
      time += milliseconds
      mock.timers.tick(milliseconds)
      await settle()
    }
  }
}

/** A logger that keeps its messages. */
export function recorder () {
  const warnings = []
  const infos = []
  return { warnings, infos, warn: (_, message) => warnings.push(message), info: (_, message) => infos.push(message) }
}

/** A cache that closes with the test `t`. */
export function openCache (t, options) {
  const cache = createCache({ name: 'test', logger: recorder(), ...options })
  t.teardown(() => cache.close())
  return cache
}

/** A Fastify app that closes with the test `t`. With `options`, the plugin is registered. */
export async function openApp (t, options, fastifyOptions) {
  const app = Fastify(fastifyOptions)
  t.teardown(() => app.close())
  if (options !== undefined) await app.register(ascPlugin, options)
  return app
}

/** A plain layer on a Map, which records its calls. */
export function mapLayer () {
  const values = new Map()
  const calls = []
  return {
    values,
    calls,
    get: async (key) => { calls.push(['get', key]); return values.get(key) },
    set: async (key, value, { ttl }) => { calls.push(['set', key, ttl]); values.set(key, value) },
    clear: async (key) => { calls.push(['clear', key]); values.delete(key) }
  }
}

/**
 * A slow database of one column. `get` reads the row at once; after `hold()`, the next call then waits for the gate
 * that `hold` returned, whose `entered` resolves when the call has begun.
 */
export function origin (rows = {}) {
  const held = []
  const self = {
    rows,
    loads: 0,
    hold () {
      const hold = Object.assign(gate(), { entered: gate() })
      held.push(hold)
      return hold
    },
    async get (key) {
      self.loads++
      const row = rows[key]
      const hold = held.shift()
      hold?.entered.open()
      await hold
      if (row instanceof Error) throw row
      return row
    }
  }
  return self
}
