import assert from 'node:assert/strict'
import { execFile } from 'node:child_process'
import { createRequire } from 'node:module'
import { promisify } from 'node:util'
import abstractCache from 'abstract-cache'
import abstractCacheRedis from 'abstract-cache-redis'
import { fromAbstractCache, memoryLayer, redisLayer } from 'fastify-asc'
import { storeContract } from 'fastify-asc/testing'
import t from 'tap'
import { fileLayer } from '../../examples/file-layer/file-layer.mjs'
import { temporaryFolder } from '../support/folder.mjs'
import { startRedis } from '../support/redis.mjs'
import { unlessStalled } from '../support/stalls.mjs'

const redis = await startRedis(t)
const watched = [{ admin: redis.client() }]
const folder = temporaryFolder(t)
const adapting = (client) => () => fromAbstractCache(client)
const BEYOND_ABSTRACT_CACHE = ['getMany', 'clearTags', 'clearAll', 'leases', 'feed']

const STORES = {
  memory: [memoryLayer, ['location', 'getMany', 'leases', 'feed']],
  redis: [() => redisLayer({ url: redis.url, timeout: '30s', maxLag: '4s' }), []],
  files: [async () => fileLayer(folder), ['getMany', 'leases', 'feed']],
  'abstract-cache with callbacks': [adapting(abstractCache()), BEYOND_ABSTRACT_CACHE],
  'abstract-cache with promises': [adapting(abstractCache({ useAwait: true })), BEYOND_ABSTRACT_CACHE],
  'abstract-cache-redis': [adapting(abstractCacheRedis({ client: redis.client() })), BEYOND_ABSTRACT_CACHE],
  'abstract-cache-redis with callbacks': [
    adapting(abstractCache({ driver: { name: 'abstract-cache-redis', options: { client: redis.client() } } })),
    BEYOND_ABSTRACT_CACHE
  ]
}

for (const [store, [createLayer, lacking]] of Object.entries(STORES)) {
  t.test(store, async (t) => {
    for (const { name, run } of storeContract(createLayer)) {
      const applies = !lacking.includes(name.split(':')[0])
      const check = async () => assert.equal(await run(), applies)
      await t.test(applies ? name : `${name} (does not apply)`, unlessStalled(watched, check))
    }
  })
}

t.test('the cases run under node:test, from CommonJS', async (t) => {
  const program = `
    const { test } = require('node:test')
    const cases = require('fastify-asc/testing').storeContract(require('fastify-asc').memoryLayer)
    for (const { name, run } of cases) test(name, run)`
  const { stdout } = await promisify(execFile)(
    process.execPath, ['--test-reporter=tap', '-e', program], { cwd: import.meta.dirname }
  )
  t.match(stdout, `# pass ${storeContract(memoryLayer).length}\n# fail 0`)
  t.equal(createRequire(import.meta.url)('fastify-asc/testing').storeContract, storeContract)
})

t.test('a layer in place of a function is refused', async (t) => {
  t.throws(() => storeContract(memoryLayer()), {
    code: 'ASC_ERR_INVALID_OPTION',
    message: /a function that returns a layer/
  })
})
