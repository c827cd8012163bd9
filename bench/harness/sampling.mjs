import { stopAll } from './processes.mjs'

const WARM_UP = 800
const SLICE = 250

/** The median, with the quartiles around it. */
export function summarize (samples) {
  const sorted = samples.toSorted((a, b) => a - b)
  const at = (share) => (sorted[Math.floor(share * (sorted.length - 1))] + sorted[Math.ceil(share * (sorted.length - 1))]) / 2
  return { value: at(0.5), low: at(0.25), high: at(0.75) }
}

/**
 * Measures the contenders in turns, so that a change in the machine's speed falls on all alike. Each generation starts
 * them anew, because two processes do not compile the same code equally well.
 *
 * `prepare` is called once a generation and returns `start(name)`, which resolves to `measure(milliseconds)`. That gives
 * an object of figures. The result holds a summary of each figure, by contender.
 */
export async function interleave (names, prepare, { quick, generations = 3, slices = 5 }) {
  const samples = new Map(names.map((name) => [name, []]))
  for (let generation = 0; generation < (quick ? 1 : generations); generation++) {
    const start = await prepare()
    const turns = []
    for (const name of names) {
      const measure = await start(name)
      await measure(WARM_UP)
      turns.push({ name, measure })
    }
    for (let slice = 0; slice < slices; slice++) {
      for (const { name, measure } of turns) samples.get(name).push(await measure(SLICE))
      turns.push(turns.shift())
    }
    await stopAll()
  }
  return Object.fromEntries([...samples].map(([name, taken]) => {
    return [name, Object.fromEntries(Object.keys(taken[0]).map((figure) => [figure, summarize(taken.map((sample) => sample[figure]))]))]
  }))
}
