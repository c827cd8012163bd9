// The parts of a case's result: `{ tables, checks, chart, note }`. A table is an array of rows, with the head first.
import { pairedRatio } from './sampling.mjs'

export const US = 'fastify-asc'

export const digits = (value) => value.toLocaleString('en-US', { maximumSignificantDigits: 3 })
export const whole = (value) => Math.round(value).toLocaleString('en-US')
export const times = (ratio) => `${ratio.toFixed(2)}×`
export const spread = ({ value, low, high }) => `${digits(value)} (${digits(low)}–${digits(high)})`

export function check (what, measured, target, met) {
  return [what, measured, target, met ? 'met' : '**missed**']
}

export const atLeast = (what, ratio, target) => check(what, times(ratio), `at least ${target}×`, ratio >= target)
export const atMost = (what, ratio, target) => check(what, times(ratio), `at most ${target}×`, ratio <= target)

/** A comparison that has no target. */
export const against = (what, measured, ahead) => [what, measured, 'none', ahead ? 'not behind' : '**behind**']

/** What the machine allows, beside a target. */
export const limit = (what, ratio) => [what, times(ratio), 'none', 'a limit']

export function fastest (results, names) {
  return names.reduce((best, name) => ratio(results, name, best) > 1 ? name : best)
}

export const ratio = (results, name, other) => pairedRatio(results[name].rate, results[other].rate)

/** A table and a chart of each contender's `rate`, fastest first. `columns` adds other figures by their headings. */
export function ranking (results, title, unit, columns = {}) {
  const ranked = Object.entries(results).sort(([, a], [, b]) => b.rate.value - a.rate.value)
  const rows = ranked.map(([name, figures]) => [name, spread(figures.rate), ...Object.values(columns).map((cell) => cell(figures, name))])
  return {
    tables: [[['contender', unit, ...Object.keys(columns)], ...rows]],
    chart: { title, unit, bars: ranked.map(([name, { rate }]) => ({ name, ...rate, ours: name.startsWith(US) })) }
  }
}
