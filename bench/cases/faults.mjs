// What each cache does when things go wrong. Every scenario has its own Redis, and every instance its own process.
import assert from 'node:assert/strict'
import { setTimeout as sleep } from 'node:timers/promises'
import { REDIS_PEERS } from '../contenders/index.mjs'
import { US, whole } from '../harness/figures.mjs'
import { openRedis, stopAll, Worker } from '../harness/processes.mjs'
import { openProxy } from '../harness/proxy.mjs'

const PATIENCE = 3000
const SLOW_LOAD = 400
/** Ample for a message or a subscription on loopback. */
const SETTLE = 150

async function openFleet (name, urls, setup) {
  const fleet = urls.map(() => new Worker('instance'))
  await Promise.all(fleet.map((instance, index) => instance.call('open', name, { url: urls[index], ...setup })))
  await sleep(SETTLE)
  return fleet
}

const everywhere = (fleet, ...call) => Promise.all(fleet.map((instance) => instance.call(...call)))
const read = async (instance) => (await instance.call('read', 'key', PATIENCE)).version

async function stampede (name, { url }) {
  const fleet = await openFleet(name, [url, url, url, url])
  await everywhere(fleet, 'setOrigin', { delay: SLOW_LOAD })
  await everywhere(fleet, 'readAll', Array(50).fill('key'))
  const loads = (await everywhere(fleet, 'usage')).reduce((sum, usage) => sum + usage.loads, 0)
  return `${loads} load${loads === 1 ? '' : 's'}`
}

async function deleteDuringLoad (name, { url }) {
  const fleet = await openFleet(name, [url, url])
  const [loader, writer] = fleet
  await loader.call('setOrigin', { delay: SLOW_LOAD })
  const loading = read(loader)
  await sleep(SLOW_LOAD / 4)
  assert.equal((await loader.call('usage')).loads, 1, 'the load has begun')
  await everywhere(fleet, 'setOrigin', { version: 'new', delay: 0 })
  await writer.call('clear', 'key')
  await loading
  await sleep(SETTLE)
  const versions = [await read(loader), await read(writer)]
  if (versions.includes('old')) return 'old value is back'
  return versions.every((version) => version === 'new') ? 'fresh' : 'no answer'
}

async function lostMessage (name, redis) {
  const proxy = await openProxy(redis)
  const fleet = await openFleet(name, [redis.url, proxy.url])
  const [writer, listener] = fleet
  assert.deepEqual([await read(writer), await read(listener)], ['old', 'old'])
  // Without the fault first, so that a bus which is absent or set up wrongly does not pass for one that loses some.
  await everywhere(fleet, 'setOrigin', { version: 'control' })
  await writer.call('clear', 'key')
  await sleep(SETTLE)
  if (await read(listener) !== 'control') return 'stale even without the fault'
  await sleep(SETTLE)
  proxy.cut()
  await everywhere(fleet, 'setOrigin', { version: 'new' })
  await writer.call('clear', 'key')
  const clearedAt = performance.now()
  await sleep(SETTLE)
  proxy.mend()
  let version
  while (performance.now() - clearedAt < PATIENCE) {
    version = await read(listener)
    if (version === 'new') return `fresh after ${whole(performance.now() - clearedAt)} ms`
    await sleep(10)
  }
  return `${version === 'control' ? 'still stale' : 'no answer'} after ${PATIENCE / 1000} s`
}

async function frozenRedis (name, redis) {
  const [instance] = await openFleet(name, [redis.url], { nonBlocking: true })
  redis.freeze()
  const answers = []
  for (const key of ['first', 'second']) {
    const { version, took } = await instance.call('read', key, PATIENCE)
    if (version === 'none') return `no answer after ${PATIENCE / 1000} s`
    answers.push(`${version === 'old' ? '' : 'an error after '}${whole(took)} ms`)
  }
  return answers.join(', then ')
}

const SCENARIOS = {
  stampede,
  'delete during a load': deleteDuringLoad,
  'lost message': lostMessage,
  'frozen Redis': frozenRedis
}

export async function faults () {
  const rows = []
  for (const name of [US, ...REDIS_PEERS]) {
    const row = [name]
    for (const scenario of Object.values(SCENARIOS)) {
      row.push(await scenario(name, await openRedis()))
      await stopAll()
    }
    rows.push(row)
  }
  return { table: [['cache', ...Object.keys(SCENARIOS)], ...rows] }
}
