import { execFileSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { LRUCache } from 'lru-cache'
import { openContender } from '../contenders/index.mjs'
import { generate } from '../harness/workloads.mjs'

const LONGEST_TRACE = 500_000

/** The first keys of a trace, or the last if it has as many again. */
function readTrace (path, end) {
  const bytes = path.endsWith('.xz')
    ? execFileSync('xz', ['-dc', '--', path], { maxBuffer: 2 ** 30 })
    : readFileSync(path)
  if (bytes.length === 0 || bytes.length % 4 !== 0) throw new Error(`${path} is not a sequence of 32-bit keys`)
  const count = bytes.length / 4
  if (end && count < 2 * LONGEST_TRACE) return []
  const first = end ? count - LONGEST_TRACE : 0
  const length = Math.min(count, LONGEST_TRACE)
  return Int32Array.from({ length }, (_, index) => bytes.readInt32BE(4 * (first + index)))
}

async function replay (keys, setup) {
  let loads = 0
  const load = async (key) => {
    loads++
    return key
  }
  const cache = await openContender('fastify-asc', { ...setup, load })
  for (const key of keys) {
    if (await cache.get(key) !== key) throw new Error(`a wrong value for ${key}`)
  }
  await cache.close()
  return 100 * (1 - loads / keys.length)
}

function replayLru (keys, entries) {
  const cache = new LRUCache({ max: entries })
  let hits = 0
  for (const key of keys) {
    if (cache.get(key)) hits++
    else cache.set(key, true)
  }
  return 100 * hits / keys.length
}

/** The percentages of hits at each size, for a trace's `path` or a generated `workload`. */
export async function compare ({ path, end, workload, build }, sizes) {
  const keys = Array.from(path === undefined ? generate(workload) : readTrace(path, end), String)
  if (keys.length === 0) return []
  const rows = []
  for (const entries of sizes) {
    const ours = await replay(keys, { entries, build })
    rows.push({ ours, lru: replayLru(keys, entries) })
  }
  return rows
}
