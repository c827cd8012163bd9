// The longest turn of the event loop while a large memory layer lets go of entries.
import assert from 'node:assert/strict'
import { existsSync, openSync, readSync } from 'node:fs'
import { constants, performance, PerformanceObserver } from 'node:perf_hooks'
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises'
import { createCache, memoryLayer } from '../../dist/lib/index.mjs'
import { TTL } from '../contenders/index.mjs'

const now = performance.now.bind(performance)
const LOADS_A_TURN = 20
const LARGE_VALUE = 'eviction for one value of 1 MB'
/** What each of the entries counts towards `maxBytes`. */
const ENTRY_BYTES = 252
/** Shorter turns are not recorded one by one. */
const NOTABLE = 0.2

const SCHEDULER = '/proc/thread-self/schedstat'
const scheduler = existsSync(SCHEDULER) ? openSync(SCHEDULER) : undefined
const line = Buffer.alloc(80)

/** The milliseconds for which this thread was ready to run and had no core. Only Linux tells. */
function waited () {
  if (scheduler === undefined) return 0
  return line.toString('latin1', 0, readSync(scheduler, line, 0, line.length, 0)).split(' ')[1] / 1e6
}

/** V8 reports the start of incremental marking but not its steps, so all up to the full collection counts as one. */
function collections (pauses) {
  const spans = []
  let marking = false
  for (const { startTime, duration, detail: { kind } } of pauses) {
    if (marking) spans.at(-1).to = startTime + duration
    else spans.push({ from: startTime, to: startTime + duration })
    if (kind === constants.NODE_PERFORMANCE_GC_INCREMENTAL) marking = true
    if (kind === constants.NODE_PERFORMANCE_GC_MAJOR) marking = false
  }
  return spans
}

/** Runs `step` once a turn until it returns `true`. */
async function watch (step) {
  const turns = []
  const pauses = []
  const observer = new PerformanceObserver((list) => pauses.push(...list.getEntries()))
  observer.observe({ entryTypes: ['gc'] })
  const startedAt = now()
  for (let done = false, from = startedAt, waitedBefore = waited(); !done;) {
    done = await step()
    await nextTurn()
    const to = now()
    const wait = waited() - waitedBefore
    if (to - from > NOTABLE) turns.push({ from, to, wait })
    from = to
    waitedBefore += wait
  }
  await nextTurn()
  const spans = collections([...pauses, ...observer.takeRecords()])
  const overlap = (one, other) => Math.max(Math.min(one.to, other.to) - Math.max(one.from, other.from), 0)
  const collecting = (turn) => spans.reduce((sum, span) => sum + overlap(turn, span), 0)
  const longest = (length) => turns.reduce((most, turn) => Math.max(most, length(turn)), NOTABLE)
  return {
    whole: longest(({ from, to }) => to - from),
    own: longest((turn) => turn.to - turn.from - Math.max(collecting(turn), turn.wait))
  }
}

export async function stall (event, entries) {
  const tags = event === 'clearTags' ? () => ['users'] : undefined
  const maxBytes = event === LARGE_VALUE ? entries * ENTRY_BYTES : 2 ** 31
  const layers = [memoryLayer({ maxEntries: entries, maxBytes })]
  const cache = createCache({ name: 'users', ttl: TTL, tags, get: (key) => key.length, layers })
  let next = 0
  while (next < entries) await cache.get(`user:${next++}`)
  assert.equal(cache.stats().entries, entries)
  globalThis.gc()
  // V8 goes on sweeping after that, and whatever allocates meanwhile has to help.
  await sleep(500)
  if (event === LARGE_VALUE) {
    const value = Buffer.alloc(1e6, 1)
    let setting
    let done = false
    const figures = await watch(() => {
      setting ??= cache.set('large', value).then(() => { done = true })
      return done
    })
    assert.ok(await cache.has('large') && cache.stats().evictions >= value.length / ENTRY_BYTES)
    return figures
  }
  if (event === 'eviction') {
    return await watch(async () => {
      for (let load = 0; load < LOADS_A_TURN; load++) await cache.get(`user:${next++}`)
      return cache.stats().evictions >= entries
    })
  }
  const events = {
    clearAll: () => cache.clearAll(),
    clearTags: () => cache.clearTags(['users']),
    // Moves the cache's clock past the ttl, so that all entries expire in the same instant.
    expiry: () => {
      performance.now = () => now() + TTL
    }
  }
  let begun
  return await watch(async () => {
    await (begun ??= Promise.resolve(events[event]()))
    return cache.stats().entries === 0
  })
}
