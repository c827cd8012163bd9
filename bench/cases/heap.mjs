import { times, whole } from '../harness/figures.mjs'
import { inWorker, onAllCores } from '../harness/processes.mjs'
import { shapes } from '../harness/shapes.mjs'

/** Tables grow in steps, so the cost of an entry depends on how far the count is from the next one. */
const COUNTS = [10_000, 17_000, 50_000, 140_000]

export async function heap ({ quick }) {
  const maxBytes = (quick ? 2 : 16) * 2 ** 20
  const counts = quick ? COUNTS.slice(0, 1) : COUNTS
  const overheads = await onAllCores(counts, (count) => inWorker('heap', 'overhead', count))
  const growths = await onAllCores(Object.keys(shapes), async (shape) => {
    return { shape, ...await inWorker('heap', 'growth', shape, maxBytes) }
  })
  growths.push({ shape: 'large values after small ones', ...await inWorker('heap', 'shift', maxBytes) })
  growths.sort((a, b) => a.ratio - b.ratio)
  const ends = [growths[0], growths.at(-1)]
  return {
    table: [
      ['', 'least', 'most'],
      ['bytes an entry, beyond key and value', whole(Math.min(...overheads)), whole(Math.max(...overheads))],
      ['heap growth against `maxBytes`', ...ends.map(({ shape, ratio }) => `${times(ratio)} (${shape})`)]
    ]
  }
}
