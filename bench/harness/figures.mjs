// The parts of a case's result: `{ table, note }`, and for the headline `chart` too. A table is an array of rows, with
// the head first.
import { pairedRatio } from './sampling.mjs'

export const US = 'fastify-asc'

export const digits = (value) => value.toLocaleString('en-US', { maximumSignificantDigits: 3 })
export const whole = (value) => Math.round(value).toLocaleString('en-US')
export const times = (ratio) => `${ratio.toFixed(2)}×`

export function spread ({ value, low, high }) {
  return low === high ? digits(value) : `${digits(value)} (${digits(low)}–${digits(high)})`
}

/** A column for `ranking`: the microseconds of CPU that the measured process spent on each read or request. */
export const CPU = { 'CPU, µs': ({ cpu }) => digits(cpu.value) }

export const ratio = (results, name, other) => pairedRatio(results[name].rate, results[other].rate)

export function fastest (results, names) {
  return names.reduce((best, name) => ratio(results, name, best) > 1 ? name : best)
}

/**
 * A table of each contender's `rate`, fastest first, with its ratio to that of `base`. `columns` adds other figures by
 * their headings.
 */
export function ranking (results, { unit, base, columns = {} }) {
  const ranked = Object.entries(results).sort(([, a], [, b]) => b.rate.value - a.rate.value)
  const rows = ranked.map(([name, figures]) => [
    name,
    spread(figures.rate),
    times(ratio(results, name, base)),
    ...Object.values(columns).map((cell) => cell(figures, name))
  ])
  return [['', unit, 'ratio', ...Object.keys(columns)], ...rows]
}

/** Our set-ups by their labels, and after `--against` each once more with that commit's build. */
export function withEarlier (setups, earlier) {
  if (earlier === undefined) return setups
  const { name, build } = earlier
  const copies = Object.entries(setups).map(([label, setup]) => [`${label} at ${name}`, { ...setup, build }])
  return { ...setups, ...Object.fromEntries(copies) }
}
