import { atMost, check, times, whole } from '../harness/figures.mjs'
import { inWorker } from '../harness/processes.mjs'
import { shapes } from '../harness/shapes.mjs'

const MAX_BYTES = 16 * 2 ** 20
/** Tables grow in steps, so the cost of an entry depends on how far the count is from the next one. */
const COUNTS = [10_000, 17_000, 50_000, 140_000]

export async function heap () {
  const overheads = []
  for (const count of COUNTS) overheads.push(await inWorker('heap', 'overhead', count))
  const growths = []
  for (const shape of Object.keys(shapes)) growths.push({ shape, ...await inWorker('heap', 'growth', shape, MAX_BYTES) })
  growths.push({ shape: '1 KB of JSON after numbers, a few of which stay', ...await inWorker('heap', 'shift', MAX_BYTES) })
  const most = Math.max(...overheads)
  const worst = growths.reduce((a, b) => b.ratio > a.ratio ? b : a)
  return {
    tables: [
      [['entries', 'bytes an entry beyond its key and value'], ...COUNTS.map((count, index) => [whole(count), whole(overheads[index])])],
      [['value', 'entries held in 16 MiB', 'heap growth against `maxBytes`'], ...growths.map(({ shape, entries, ratio }) => [shape, whole(entries), times(ratio)])]
    ],
    checks: [check('largest overhead of an entry', `${whole(most)} bytes`, 'at most 250', most <= 250), atMost(`largest heap growth, for ${worst.shape}`, worst.ratio, 1.5)]
  }
}
