// Redis stores without an engine above them, so that a test can put each step of a clear where it wants it.
import * as asc from 'fastify-asc'
import { dependingOn } from '../../../dist/lib/data/tags.js'
import { now } from '../../../dist/lib/util/clock.js'
import { PASSWORD } from '../../support/deployments.mjs'
import { recorder } from '../../support/helpers.mjs'
import { Network } from '../../support/network.mjs'
import { layersOf } from '../../support/recipe.mjs'

/** An instance with its own way to Redis. `open(name, version)` gives it a store. */
export async function instanceOn (t, fleet, layerOptions) {
  const network = await new Network().open(fleet.servers)
  t.teardown(() => network.close())
  const options = { username: 'app', password: PASSWORD, ...fleet.client.options }
  const client = { ...fleet.deployment.address, ...fleet.client, options, routes: network.routes }
  const settings = { prefix: fleet.prefix(t), timeout: '30s', maxLag: '1h', ...layerOptions }
  const [layer] = layersOf(asc, [{ client, layer: settings }])
  return {
    network,
    /** The scripts that it has sent, but for heartbeats. */
    scripts: () => network.commands.filter(([name, ...args]) => name.startsWith('eval') && !args.some(isOwnChannel)),
    async open (name, version) {
      const subject = new Subject(layer, `:${name}`, version)
      t.teardown(() => subject.store.close())
      await subject.store.ready
      return subject
    }
  }
}

const isOwnChannel = (word) => /bus:\d+:[\da-f-]{36}$/.test(word)

class Subject {
  heard = []
  faults = []

  constructor (layer, scope, version) {
    this.scope = scope
    this.store = layer.open({
      scope,
      version,
      signature: '',
      logger: recorder(),
      now,
      changed: (change) => this.heard.push(change),
      missed () {},
      report: (error) => this.faults.push(error),
      removed () {}
    })
  }

  async ask (id, lease = true) {
    return await this.store.get({ id, key: id, lease }) ?? {}
  }

  async values (...ids) {
    const answers = await this.store.getMany(ids.map((id) => ({ id, key: id, lease: false })))
    return answers.map((answer) => answer?.entry?.value)
  }

  /** Starts a load, of something built from the entries `[source, id]`. The function that it returns ends it. */
  async load (id, ...sources) {
    const { lease } = await this.ask(id)
    if (lease === undefined) throw new Error(`no lease on ${id}`)
    for (const [{ scope }] of sources) await this.store.dependOn(scope)
    const tags = sources.flatMap(([{ scope }, id, tags = []]) => dependingOn(scope, id, tags))
    return (value, keep = 3_600_000) => {
      const entry = { value, loadedAt: now(), ttl: keep, fixed: false, tags }
      return this.store.set({ id, key: id, entry, keep, lease })
    }
  }

  async put (id, value, ...sources) {
    const finish = await this.load(id, ...sources)
    if (!await finish(value)) throw new Error(`${id} was not stored`)
  }

  /** The first step of a clear. */
  clearOwn (change) {
    if (change.kind === 'key') return this.store.clear(change, false)
    if (change.kind === 'keys') return this.store.clearMany(change.ids.map((id) => ({ id })), false)
    return change.kind === 'tags' ? this.store.clearTags(change.tags, false) : this.store.clearAll(false)
  }

  async clear (change, known = [], except) {
    await this.clearOwn(change)
    await this.store.clearDependents(change, known, false, except)
  }
}

export const keyChange = (id) => ({ kind: 'key', id })
