import { stopAll } from './processes.mjs'

const WARM_UP = 800
/** For work that takes a while to reach its stride: with full collections, or with a Redis that needs a core of its own. */
export const LONG_TURNS = { generations: 3, rounds: 7, turn: 250 }

/** The median, with the quartiles around it, and the samples in their order. */
export function summarize (samples) {
  const sorted = samples.toSorted((a, b) => a - b)
  const at = (share) => (sorted[Math.floor(share * (sorted.length - 1))] + sorted[Math.ceil(share * (sorted.length - 1))]) / 2
  return { value: at(0.5), low: at(0.25), high: at(0.75), samples }
}

/**
 * The median of one summary's samples over another's, round by round. On a machine that is by turns fast and slow, the two
 * medians could each fall in a different kind of spell.
 */
export function pairedRatio (one, other) {
  return summarize(one.samples.map((sample, round) => sample / other.samples[round])).value
}

/**
 * Measures the contenders in turns of `turn` ms, so that a change in the machine's speed falls on all alike. Each generation starts
 * them anew, because two processes do not compile the same code equally well.
 *
 * `prepare` is called once a generation and returns `start(name)`, which resolves to `measure(milliseconds)`. That gives
 * an object of figures. The result holds a summary of each figure, by contender.
 */
export async function interleave (names, prepare, { quick, generations = 5, rounds = 10, turn = 100 }) {
  const samples = new Map(names.map((name) => [name, []]))
  for (let generation = 0; generation < (quick ? 1 : generations); generation++) {
    const start = await prepare()
    const turns = []
    for (const name of names) {
      const measure = await start(name)
      await measure(WARM_UP)
      turns.push({ name, measure })
    }
    for (let round = 0; round < rounds; round++) {
      for (const { name, measure } of turns) samples.get(name).push(await measure(turn))
      turns.push(turns.shift())
    }
    await stopAll()
  }
  return Object.fromEntries([...samples].map(([name, taken]) => {
    return [name, Object.fromEntries(Object.keys(taken[0]).map((figure) => [figure, summarize(taken.map((sample) => sample[figure]))]))]
  }))
}
