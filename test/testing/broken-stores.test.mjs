// Each store here is a sound one with one fault, which the named case must find.
import assert from 'node:assert/strict'
import { memoryLayer, redisLayer } from 'fastify-asc'
import { storeContract } from 'fastify-asc/testing'
import t from 'tap'
import { fileLayer } from '../../examples/file-layer/file-layer.mjs'
import { temporaryFolder } from '../support/folder.mjs'
import { startRedis } from '../support/redis.mjs'
import { unlessStalled } from '../support/stalls.mjs'

const server = await startRedis(t)
const watched = [{ admin: server.client() }]
const folder = temporaryFolder(t)
const redis = () => redisLayer({ url: server.url, timeout: '30s', maxLag: '4s' })
const files = () => fileLayer(folder)

function withMethods (createLayer, replace) {
  return () => {
    const layer = createLayer()
    const open = (host) => {
      const store = layer.open(host)
      const replaced = replace(store, host)
      return new Proxy(store, {
        get: (_, name) => name in replaced ? replaced[name] : store[name]?.bind?.(store) ?? store[name]
      })
    }
    return { ...layer, open }
  }
}

function withHost (createLayer, replace) {
  return () => {
    const layer = createLayer()
    return { ...layer, open: (host) => layer.open({ ...host, ...replace(host) }) }
  }
}

const writing = (change) => {
  return withMethods(memoryLayer, (store) => ({ set: (write) => store.set({ ...write, ...change(write) }) }))
}
const keeping = (change) => writing(({ entry }) => ({ entry: { ...entry, ...change(entry) } }))
const filing = (change) => withMethods(memoryLayer, (store) => ({
  get: (read) => store.get({ ...read, id: change(read.id) }),
  set: (write) => store.set({ ...write, id: change(write.id) })
}))
const doingNothing = (createLayer, method) => withMethods(createLayer, () => ({ [method] () {} }))

const FAULTS = [
  ['has a space in its name', 'fits in a header', () => ({ ...memoryLayer(), name: 'my store' })],
  [
    'never overwrites',
    'then the latest',
    withMethods(memoryLayer, (store) => ({ set: (write) => { if (!store.get(write).entry) store.set(write) } }))
  ],
  ['has no set', 'then the latest', withMethods(memoryLayer, () => ({ set: undefined }))],
  [
    'turns dates into text',
    'keep their shape',
    keeping(({ value }) => ({ value: value instanceof Date ? value.toJSON() : value }))
  ],
  [
    'drops "nothing there"',
    'value is undefined',
    writing(({ entry, id }) => ({ id: entry.value === undefined ? 'elsewhere' : id }))
  ],
  [
    'writes an endless ttl as JSON does',
    'ttl, fixed and tags',
    keeping(({ ttl }) => ({ ttl: JSON.parse(JSON.stringify(ttl)) }))
  ],
  ['makes entries young again', 'keeps its age', keeping(() => ({ loadedAt: Date.now() }))],
  ['never forgets', 'gone after keep', writing(() => ({ keep: Infinity }))],
  ['holds keep in 32 bits', 'gone after keep', writing(({ keep }) => ({ keep: keep | 0 }))],
  ['leaves old timers running', 'one that it replaced', withMethods(memoryLayer, (store) => ({
    set (write) {
      store.set(write)
      setTimeout(() => store.clear(write), write.keep).unref()
    }
  }))],
  ['files ids as UTF-8', 'any text is an id', filing((id) => Buffer.from(id).toString())],
  ['cuts long ids', 'any text is an id', filing((id) => id.slice(0, 255))],
  ['ignores the scope', 'do not share entries', withHost(files, () => ({ scope: 'one' }))],
  ['claims a place that it does not share', 'location:', () => ({ ...memoryLayer(), location: 'here' })],
  [
    'sorts its reads',
    'getMany:',
    withMethods(redis, (store) => ({ getMany: (reads) => store.getMany(reads.toReversed()) }))
  ],
  ['does not clear', 'clear removes', doingNothing(memoryLayer, 'clear')],
  ['has no clear', 'clear removes', withMethods(memoryLayer, () => ({ clear: undefined }))],
  [
    'clears the first tag alone',
    'any of the tags',
    withMethods(files, (store) => ({ clearTags: ([first]) => store.clearTags([first]) }))
  ],
  [
    'clears everything for a tag',
    'any text is a tag',
    withMethods(memoryLayer, (store) => ({ clearTags: () => store.clearAll() }))
  ],
  ['does not clear all', 'clearAll:', doingNothing(files, 'clearAll')],
  [
    'never says to wait',
    'one reader gets the turn',
    withMethods(redis, (store) => ({ get: async (read) => ({ ...await store.get(read), wait: undefined }) }))
  ],
  [
    'gives no versions',
    'another version',
    withMethods(redis, (store) => ({ get: async (read) => ({ ...await store.get(read), version: undefined }) }))
  ],
  ...['clear', 'claim', 'clearTags', 'clearAll'].map((method) => [
    `takes a write after ${method}`, `${method} voids`, withMethods(redis, (store) => ({
      set: async (write) => store.set({ ...write, lease: await store.claim(write) })
    }))
  ]),
  [
    'loses cleared tags on the way',
    'reaches the other instances',
    withMethods(redis, (store) => ({ clearTags: (tags) => store.clearTags(tags, true) }))
  ],
  ['sends no signature', 'reaches the other instances', withHost(redis, () => ({ signature: '' }))],
  ['is never quiet', 'quiet invalidation', withMethods(redis, (store) => ({ clear: (ref) => store.clear(ref, false) }))]
]

for (const [fault, rule, createLayer] of FAULTS) {
  t.test(`a store that ${fault} fails`, unlessStalled(watched, async () => {
    const { run } = storeContract(createLayer).find(({ name }) => name.includes(rule))
    await assert.rejects(run(), { code: 'ERR_ASSERTION' })
  }))
}

for (const sound of [memoryLayer, redis]) {
  t.test(`the wrapping itself does not break ${sound.name}`, unlessStalled(watched, async () => {
    const results = await Promise.allSettled(storeContract(withMethods(sound, () => ({}))).map(({ run }) => run()))
    assert.deepEqual(results.filter(({ status }) => status === 'rejected'), [])
  }))
}
