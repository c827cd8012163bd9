import { stopAll } from './processes.mjs'

const WARM_UP = 1500

/** The median, with the quartiles around it, and the samples in their order. */
export function summarize (samples) {
  const sorted = samples.toSorted((a, b) => a - b)
  const at = (share) => {
    const place = share * (sorted.length - 1)
    return (sorted[Math.floor(place)] + sorted[Math.ceil(place)]) / 2
  }
  return { value: at(0.5), low: at(0.25), high: at(0.75), samples }
}

/** Turns a list of objects of figures into an object of summaries. */
export function summarizeEach (taken) {
  return Object.fromEntries(Object.keys(taken[0]).map((name) => [name, summarize(taken.map((one) => one[name]))]))
}

/**
 * The median of one summary's samples over another's, round by round. On a machine that is by turns fast and slow,
 * the two medians could each fall in a different kind of spell.
 */
export function pairedRatio (one, other) {
  return summarize(one.samples.map((sample, round) => sample / other.samples[round])).value
}

/**
 * Gives each contender `rounds` turns of `turn` ms, in rotation, so that a change in the machine's speed falls on all
 * alike. Each run starts them anew, because two processes do not compile the same code equally well.
 *
 * `start(name)` resolves to `measure(milliseconds)`, which gives an object of figures. The result holds a summary of
 * each figure, by contender.
 */
export async function interleave (names, start, { runs, quick, turn, rounds }) {
  const samples = new Map(names.map((name) => [name, []]))
  for (let run = 0; run < runs; run++) {
    const turns = []
    for (const name of names) {
      const measure = await start(name)
      if (!quick) await measure(WARM_UP)
      turns.push({ name, measure })
    }
    for (let round = 0; round < (quick ? 1 : rounds); round++) {
      for (const { name, measure } of turns) samples.get(name).push(await measure(turn))
      turns.push(turns.shift())
    }
    await stopAll()
  }
  return Object.fromEntries([...samples].map(([name, taken]) => [name, summarizeEach(taken)]))
}
