import assert from 'node:assert/strict'
import { setTimeout as sleep } from 'node:timers/promises'
import { atMost, check, digits, limit, spread, times, US, whole } from '../harness/figures.mjs'
import { inWorker, openRedis, Worker } from '../harness/processes.mjs'
import { interleave, LONG_TURNS, pairedRatio, summarize } from '../harness/sampling.mjs'

/** What counts as level. */
const LEVEL = 1.25
const COUNTS = [100_000, 1_000_000]

export async function entries (options) {
  const contenders = [US, 'lru-cache', 'Map']
  const results = {}
  for (const [work, method] of [['a hit', 'hits'], ['a miss that evicts', 'concurrentMisses']]) {
    results[work] = await interleave(contenders.flatMap((name) => COUNTS.map((count) => `${name} ${count}`)), () => async (label) => {
      const [name, count] = label.split(' ')
      const worker = new Worker('reads')
      await worker.call('open', name, { keys: Number(count), entries: Number(count) })
      return async (milliseconds) => ({ time: 1e9 / (await worker.call(method, milliseconds)).rate })
    }, { ...options, ...LONG_TURNS, generations: 1, rounds: 15 })
  }
  const pair = (work, name) => COUNTS.map((count) => results[work][`${name} ${count}`].time)
  const growth = (work, name) => pairedRatio(...pair(work, name).reverse())
  const rows = Object.keys(results).flatMap((work) => contenders.map((name) => [work, name, ...pair(work, name).map(spread), times(growth(work, name))]))
  return {
    tables: [[['work', 'contender', ...COUNTS.map((count) => `ns at ${whole(count)} entries`), 'growth'], ...rows]],
    checks: Object.keys(results).flatMap((work) => [
      atMost(`time of ${work}, 1,000,000 entries against 100,000`, growth(work, US), LEVEL),
      limit('the same for a bare Map', growth(work, 'Map'))
    ])
  }
}

async function fleetOf (size) {
  const redis = await openRedis()
  const client = redis.client()
  const fleet = Array.from({ length: size }, () => new Worker('instance'))
  for (const instance of fleet) await instance.call('open', US, { url: redis.url })
  const everywhere = (...call) => Promise.all(fleet.map((instance) => instance.call(...call)))
  const redisCpu = async () => [...(await client.info('cpu')).matchAll(/used_cpu_(?:sys|user):(\S+)/g)].reduce((sum, [, seconds]) => sum + 1e6 * seconds, 0)
  // A clear a millisecond, so a turn's length is also its count of keys.
  return async (count) => {
    const keys = Array.from({ length: count }, (_, index) => `user:${index}`)
    await everywhere('readAll', keys)
    const before = await everywhere('usage')
    const redisBefore = await redisCpu()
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
    return { sender, listener: summarize(listeners).value, redis: (await redisCpu() - redisBefore) / count }
  }
}

export async function instances (options) {
  const { 2: few, 8: many } = await interleave([2, 8], () => fleetOf, { ...options, ...LONG_TURNS })
  const places = { sender: 'the instance that clears', listener: 'each other instance', redis: 'Redis' }
  const growth = (place) => pairedRatio(many[place], few[place])
  return {
    tables: [[
      ['µs of CPU for one `clear`, in', '2 instances', '8 instances', 'growth'],
      ...Object.entries(places).map(([place, label]) => [label, spread(few[place]), spread(many[place]), times(growth(place))])
    ]],
    checks: ['sender', 'listener'].map((place) => atMost(`CPU in ${places[place]}, 8 instances against 2`, growth(place), LEVEL))
  }
}

export async function stalls ({ quick }) {
  const runs = { expiry: [], eviction: [], 'eviction for one value of 1 MB': [], clearTags: [], clearAll: [] }
  for (let round = 0; round < (quick ? 1 : 3); round++) {
    for (const [event, taken] of Object.entries(runs)) taken.push(await inWorker('stalls', 'stall', event, COUNTS[1]))
  }
  const figure = (event, name) => summarize(runs[event].map((run) => run[name]))
  const within = (what, name) => {
    const longest = Math.max(...Object.keys(runs).map((event) => figure(event, name).value))
    return check(what, `${digits(longest)} ms`, 'at most 10 ms', longest <= 10)
  }
  return {
    tables: [[
      ['among 1,000,000 entries', 'longest turn of the cache\'s own work, ms', 'longest turn, ms', 'until it is done, s'],
      ...Object.keys(runs).map((event) => [event, spread(figure(event, 'own')), spread(figure(event, 'whole')), digits(figure(event, 'took').value / 1000)])
    ]],
    checks: [within('longest stall by the cache\'s own work', 'own'), within('longest stall from any cause', 'whole')]
  }
}
