// One instance under load. Each key has one writer in the whole fleet, so that its `set` calls come in the rows' order.
import { setImmediate as turn, setTimeout as sleep } from 'node:timers/promises'
import * as asc from 'fastify-asc'
import { Redis } from 'ioredis'
import { layersOf } from '../test/support/recipe.mjs'
import { DERIVED, derivedCaches } from './derived.mjs'
import { DELIVERED, DERIVED_INSPECTED, DERIVED_READ, INSPECTED, INVALIDATED, READ, time } from './history.mjs'
import { withoutLeases } from './without-leases.mjs'

const KEYS = 480
const HOT_KEYS = 48
const READERS = 32
const DERIVED_READERS = 8
const WRITERS = 4

const { recipe, originPort, slot, slots, leases, track } = JSON.parse(process.argv[2])
const origin = new Redis({ host: '127.0.0.1', port: originPort })
const [layer] = layersOf(asc, recipe)
const logger = { info () {}, warn () {} }
const below = (limit) => Math.floor(Math.random() * limit)

class OriginError extends Error {}

async function get (key, { addTags }) {
  const version = Number(await origin.hget('versions', key))
  const luck = Math.random()
  if (luck < 0.005) throw new OriginError()
  if (luck < 0.3) await sleep(below(luck < 0.015 ? 400 : 10))
  addTags(`late-${key % 41}`)
  return { version }
}

const tags = (key) => [`tag-${key % 37}`]
const lifetimes = { ttl: '3s', staleWhileRevalidate: '2s', refreshAhead: 0.8 }
const layers = ['memory', leases ? layer : withoutLeases(layer)]
const open = (name, settings) => asc.createCache({ name, logger, layers, ...lifetimes, ...settings })
const openInspector = (name) => asc.createCache({ name, logger, layers: [layer] })

const cache = open('soak', { get, tags })
const inspector = openInspector('soak')
// The last instance knows only the rows, and its clears must reach what the others derive all the same.
const derives = slot < slots - 1
const derived = derives ? Object.values(derivedCaches(cache, (name, loader) => open(name, { ...loader, track }))) : []
const derivedInspectors = derives ? DERIVED.map(openInspector) : []

let events = []
let queued = []
let running = true

async function read () {
  const keys = Array.from({ length: Math.random() < 0.05 ? 8 : 1 }, () => below(Math.random() < 0.9 ? HOT_KEYS : KEYS))
  const startedAt = time()
  try {
    const values = keys.length === 1 ? [await cache.get(keys[0])] : await cache.getMany(keys)
    values.forEach((value, index) => events.push(READ, keys[index], value.version, startedAt))
  } catch (error) {
    if (!(error instanceof OriginError)) throw error
  }
}

async function inspect () {
  const keys = [...new Set(Array.from({ length: 4 }, () => below(KEYS)))]
  const startedAt = time()
  for (const [index, value] of (await inspector.getMany(keys)).entries()) {
    if (value !== undefined) events.push(INSPECTED, keys[index], value.version, startedAt)
  }
}

async function readDerived (caches, kind) {
  const key = below(Math.random() < 0.9 ? HOT_KEYS : KEYS)
  const startedAt = time()
  try {
    const sources = await caches[below(caches.length)].get(key)
    for (const [row, version] of sources ?? []) events.push(kind, row, version, startedAt)
  } catch (error) {
    if (!(error instanceof OriginError)) throw error
  }
}

async function write (writer) {
  const writers = slots * WRITERS
  const key = below(Math.floor(KEYS / writers)) * writers + slot * WRITERS + writer
  const version = await origin.hincrby('versions', key, 1)
  const luck = Math.random()
  try {
    if (luck < 0.002) await cache.clearAll()
    else if (luck < 0.05) await cache.clearTags(tags(key))
    // A value that was set lacks the loader's tag.
    else if (luck < 0.1 && key % 2 === 0) await cache.clearTags([`late-${key % 41}`])
    else if (luck < 0.5 && key % 2 === 1) await cache.set(key, { version })
    else if (luck < 0.6) await cache.clearMany([key, below(KEYS)])
    else await cache.clear(key)
    events.push(DELIVERED, key, version, time())
  } catch (error) {
    if (error.code !== 'ASC_ERR_INVALIDATION_FAILED') throw error
    queued.push([key, version])
  }
  events.push(INVALIDATED, key, version, time())
  await sleep(below(60))
}

function report () {
  const { loads } = cache.stats()
  const allLayers = [cache, ...derived].flatMap((each) => each.stats().layers)
  if (allLayers.every((layer) => layer.queued === 0)) {
    for (const [key, version] of queued) events.push(DELIVERED, key, version, time())
    queued = []
  }
  const sent = new Promise((resolve) => process.send({ events: Float64Array.from(events), loads }, resolve))
  events = []
  return sent
}

/** Lets timers and sockets in after every so many runs of the action. */
async function repeat (action, runs = 1) {
  // eslint-disable-next-line no-unmodified-loop-condition
  for (let run = 1; running; run++) {
    await action()
    if (run % runs === 0) await turn()
  }
}

process.once('message', () => { running = false })
process.once('disconnect', () => { running = false })
await Promise.all([
  ...Array.from({ length: READERS }, () => repeat(read, 10)),
  ...Array.from({ length: WRITERS }, (_, writer) => repeat(() => write(writer))),
  repeat(() => inspect().then(() => sleep(2))),
  ...Array.from({ length: derives ? DERIVED_READERS : 0 }, () => repeat(() => readDerived(derived, DERIVED_READ), 10)),
  derives && repeat(() => readDerived(derivedInspectors, DERIVED_INSPECTED)),
  repeat(() => sleep(50).then(report))
])
await report()
await Promise.all([...derived, ...derivedInspectors].map((each) => each.close()))
await Promise.all([cache.close(), inspector.close(), origin.quit()])
if (process.connected) process.disconnect()
