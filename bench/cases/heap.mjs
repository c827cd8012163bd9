import { times, whole } from '../harness/figures.mjs'
import { inWorker, onAllCores } from '../harness/processes.mjs'
import { shapes } from '../harness/shapes.mjs'

const MAX_BYTES = 16 * 2 ** 20
/** Tables grow in steps, so the cost of an entry depends on how far the count is from the next one. */
const COUNTS = [10_000, 17_000, 50_000, 140_000]

export async function heap () {
  const overheads = await onAllCores(COUNTS, (count) => inWorker('heap', 'overhead', count))
  const growths = await onAllCores(Object.keys(shapes), async (shape) => {
    return { shape, ...await inWorker('heap', 'growth', shape, MAX_BYTES) }
  })
  growths.push({ shape: 'large values after small ones', ...await inWorker('heap', 'shift', MAX_BYTES) })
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
