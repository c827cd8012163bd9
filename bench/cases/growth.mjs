// What grows with the entries and with the instances.
import assert from 'node:assert/strict'
import { setTimeout as sleep } from 'node:timers/promises'
import { digits, US, whole } from '../harness/figures.mjs'
import { inWorker, openRedis, redisCpu, Worker } from '../harness/processes.mjs'
import { interleave, summarize, summarizeEach } from '../harness/sampling.mjs'

const TURNS = { turn: 250, rounds: 8 }

const countsFor = ({ quick }) => quick ? [3000, 30_000] : [100_000, 1_000_000]

export async function entries (options) {
  const counts = countsFor(options)
  const contenders = [US, 'lru-cache', 'Map']
  const labels = contenders.flatMap((name) => counts.map((count) => `${name} ${count}`))
  const results = await interleave(labels, async (label) => {
    const [name, count] = label.split(' ')
    const worker = new Worker('reads')
    await worker.call('open', name, { keys: Number(count), entries: Number(count) })
    return async (milliseconds) => ({ time: 1e9 / (await worker.call('hits', milliseconds)).rate })
  }, { ...options, ...TURNS })
  const timesOf = (name) => counts.map((count) => digits(results[`${name} ${count}`].time.value))
  const rows = contenders.map((name) => [name, ...timesOf(name)])
  return { table: [['ns a hit', ...counts.map((count) => `${whole(count)} entries`)], ...rows] }
}

async function fleetOf (size) {
  const redis = await openRedis()
  const client = redis.client()
  const fleet = Array.from({ length: size }, () => new Worker('instance'))
  for (const instance of fleet) await instance.call('open', US, { url: redis.url })
  const everywhere = (...call) => Promise.all(fleet.map((instance) => instance.call(...call)))
  // A clear a millisecond, so a turn's length is also its count of keys.
  return async (count) => {
    const keys = Array.from({ length: count }, (_, index) => `user:${index}`)
    await everywhere('readAll', keys)
    const before = await everywhere('usage')
    const redisBefore = await redisCpu(client)
    await fleet[0].call('clearEach', keys)
    const expected = before.map(({ entries }) => entries - count)
    let after
    for (let waits = 0; waits < 100; waits++) {
      await sleep(20)
      after = await everywhere('usage')
      if (after.every(({ entries }, index) => entries <= expected[index])) break
    }
    assert.deepEqual(after.map(({ entries }) => entries), expected, 'each instance drops each key, and no other')
    const [sender, ...listeners] = after.map(({ cpu }, index) => (cpu - before[index].cpu) / count)
    return { sender, listener: summarize(listeners).value, redis: (await redisCpu(client) - redisBefore) / count }
  }
}

export async function instances (options) {
  const results = await interleave([2, 8], fleetOf, { ...options, ...TURNS })
  const rows = Object.entries(results).map(([size, { sender, listener, redis }]) => {
    return [`${size} instances`, ...[sender, listener, redis].map(({ value }) => digits(value))]
  })
  return { table: [['µs of CPU a `clear`', 'caller', 'each other', 'Redis'], ...rows] }
}

export async function stalls (options) {
  const [, count] = countsFor(options)
  const rows = []
  for (const event of ['expiry', 'eviction', 'eviction for one value of 1 MB', 'clearTags', 'clearAll']) {
    const taken = []
    for (let run = 0; run < options.runs; run++) taken.push(await inWorker('stalls', 'stall', event, count))
    const { own, whole } = summarizeEach(taken)
    rows.push([event, digits(own.value), digits(whole.value)])
  }
  return { table: [['longest stall, ms', 'own work', 'any cause'], ...rows] }
}
