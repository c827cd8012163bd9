// Instances on a deployment. Those of one test share a prefix, and so their entries and their channel.
import { fork } from 'node:child_process'
import { once } from 'node:events'
import Fastify from 'fastify'
import { PASSWORD } from './deployments.mjs'
import { eventually, gate, recorder } from './helpers.mjs'
import { Network } from './network.mjs'
import { layersOf, packageWithSkew } from './recipe.mjs'

/** So long that a loaded machine does not trip them, and that nothing but a message can explain a prompt change. */
const RELAXED = { timeout: '10s', maxLag: '60s' }

export class Fleet {
  #tests = new WeakMap()
  #prefixes = 0

  /**
   * `client` has the `ioredis` version and its `options`. With `regions`, instances take turns to put one of them over
   * the deployment. With `skew`, every other instance has its clock that far ahead.
   */
  constructor (deployment, { client = {}, regions = [], skew = 0 } = {}) {
    Object.assign(this, { deployment, client, regions, skew })
  }

  get servers () {
    return [this.deployment, ...this.regions].flatMap(({ servers }) => servers)
  }

  prefix (t) {
    if (!this.#tests.has(t)) this.#tests.set(t, { prefix: `t${++this.#prefixes}:`, members: 0 })
    return this.#tests.get(t).prefix
  }

  /** Runs `action` with the admin client of each master of the deployment. */
  async onMasters (action) {
    return await Promise.all((await this.deployment.masters()).map((server) => action(server.admin, server)))
  }

  /** The test's keys that match, each with the client that reaches it. */
  async keys (t, pattern = '*') {
    const { db = 0, keyPrefix = '' } = this.client.options ?? {}
    const servers = [...await this.deployment.masters(), ...this.regions.flatMap(({ servers }) => servers)]
    return (await Promise.all(servers.map(async ({ admin }) => {
      if (db !== 0) await admin.select(db)
      return (await admin.keys(keyPrefix + this.prefix(t) + pattern)).map((key) => ({ admin, key }))
    }))).flat()
  }

  /** Resolves once an instance waits for another's lease on the key. */
  awaited (t, key) {
    return eventually(async () => {
      const keys = await this.keys(t, `*:${key}`)
      const flags = await Promise.all(keys.map(({ admin, key }) => admin.hexists(key, 'w')))
      return flags.includes(1)
    })
  }

  /** What the deployment itself holds for the key, as an instance without memory or a loader reads it. */
  async stored (t, key) {
    this.prefix(t)
    const state = this.#tests.get(t)
    state.observer ??= this.join(t, { memory: false, regional: false, member: 0 })
    return await (await state.observer).cache.get(key)
  }

  /** A standalone cache. `layer` goes to `redisLayer`, and what is left over to `createCache`. */
  async join (t, { memory = true, layer, regional, member, client, ...settings } = {}) {
    const { asc, layers, ...instance } = await this.#prepare(t, { layer, regional, member, client })
    const log = recorder()
    const cache = asc.createCache({
      name: 'test', logger: log, layers: memory ? ['memory', ...layers] : layers, ...settings
    })
    t.teardown(() => cache.close())
    await cache.has('started')
    return { ...instance, cache, log, skipped: () => cache.stats().layers.some(({ skipped }) => skipped) }
  }

  /** A Fastify app, not yet booted, whose cache `test` has these settings. */
  async app (t, { layer, ...settings } = {}) {
    const { asc, layers, ...instance } = await this.#prepare(t, { layer })
    const lines = []
    const app = Fastify({ logger: { level: 'warn', stream: { write: (line) => lines.push(line) } } })
    t.teardown(() => app.close())
    await app.register(asc.ascPlugin, { layers: ['memory', ...layers], caches: { test: settings } })
    app.get('/:key', (request, reply) => reply.cachedGet('test', request.params.key))
    return { ...instance, app, asc, lines }
  }

  /** An app in another process. `load(key, instance)` is its loader. */
  async spawn (t, load, layer) {
    const description = this.#describe(t, { layer })
    const program = new URL('./instance-process.mjs', import.meta.url)
    const child = fork(program, [JSON.stringify(description)], { execArgv: [] })
    t.teardown(() => { child.kill('SIGKILL') })
    const answers = [gate()]
    const instance = {
      child,
      exit: once(child, 'exit'),
      call (method, ...args) {
        child.send({ id: answers.length, method, args })
        return answers[answers.push(gate()) - 1]
      }
    }
    child.on('message', async (message) => {
      if (message.load === undefined) return answers[message.id].open(message.result)
      const loaded = await load(message.load, instance)
      if (child.connected) child.send({ loaded })
    })
    await answers[0]
    await instance.call('has', 'started')
    return instance
  }

  #describe (t, { layer, regional = true, member, client, routes }) {
    const prefix = this.prefix(t)
    member ??= this.#tests.get(t).members++
    const options = { username: 'app', password: PASSWORD, ...this.client.options, ...client }
    const part = ({ address }, name) => {
      return { client: { ...address, ...this.client, options, routes }, layer: { name, prefix, ...RELAXED, ...layer } }
    }
    const region = regional && this.regions.length > 0
      ? [part(this.regions[member % this.regions.length], 'regional')]
      : []
    return { recipe: [...region, part(this.deployment, 'redis')], skew: member % 2 * this.skew }
  }

  async #prepare (t, options) {
    const network = await new Network().open(this.servers)
    t.teardown(() => network.close())
    const { recipe, skew } = this.#describe(t, { ...options, routes: network.routes })
    const asc = packageWithSkew(skew)
    const instance = { asc, network, heard: [], missed: { count: 0 }, hosts: [] }
    return { ...instance, layers: layersOf(asc, recipe).map((layer) => overheard(layer, instance)) }
  }
}

/** Records what the layer tells its caches named `test`. */
export function overheard (layer, { heard, missed, hosts }) {
  const open = (host) => {
    if (!host.scope.endsWith(':test')) return layer.open(host)
    hosts.push(host)
    return layer.open(Object.assign(Object.create(host), {
      changed (change, signature) { host.changed(change, signature); heard.push(change) },
      missed () { host.missed(); missed.count++ }
    }))
  }
  return { ...layer, open }
}

/** Runs `action` while new timers do not fire, so that only a message can end a wait. Fails if nothing does. */
export async function withoutTimers (action) {
  const real = globalThis.setTimeout
  const stuck = gate()
  const limit = real(() => stuck.fail(new Error('nothing but a timer would have ended the wait')), 15_000)
  globalThis.setTimeout = (callback, _delay, ...args) => real(callback, 60_000, ...args).unref()
  try {
    return await Promise.race([action(), stuck])
  } finally {
    globalThis.setTimeout = real
    clearTimeout(limit)
  }
}

/** The milliseconds that `action` takes. For generous bounds on waits, not for speed. */
export async function timed (action) {
  const startedAt = performance.now()
  await action()
  return performance.now() - startedAt
}
