// The memory layer's share of hits, beside that of lru-cache.
import { basename, resolve } from 'node:path'
import { whole, withEarlier } from '../harness/figures.mjs'
import { inWorker, onAllCores } from '../harness/processes.mjs'
import { WORKLOADS } from '../harness/workloads.mjs'

const SIZES = [300, 1200, 3000]
const CACHE2K = ['web07', 'orm-busy']
const CREDIT = 'web07 and orm-busy are cache2k traces: copyright headissue GmbH, Jens Wilke, CC BY 4.0.'

function cell ({ ours, lru }) {
  const lead = ours - lru
  return `${ours.toFixed(1)} (${lead <= -0.05 ? '−' : '+'}${Math.abs(lead).toFixed(1)})`
}

async function measure (sources, { earlier, quick }) {
  const sizes = quick ? SIZES.slice(-1) : SIZES
  const setups = sources.flatMap(({ name, ...source }) => Object.entries(withEarlier({ [name]: source }, earlier)))
  const rows = await onAllCores(setups, async ([label, setup]) => {
    const shares = await inWorker('hit-ratio', 'compare', setup, sizes)
    return [label, ...shares.map(cell)]
  })
  return [['entries', ...sizes.map(whole)], ...rows.filter((row) => row.length > 1)]
}

export async function traces (options) {
  // npm runs a script in the package's folder, and notes where it was called.
  const from = process.env.INIT_CWD ?? ''
  const starts = options.traces.map((path) => ({ name: basename(path).split('.')[0], path: resolve(from, path) }))
  const ends = starts.map((source) => ({ ...source, name: `${source.name}, its end`, end: true }))
  const note = starts.some(({ name }) => CACHE2K.includes(name)) ? CREDIT : undefined
  return { table: await measure([...starts, ...ends], options), note }
}

export async function workloads (options) {
  return { table: await measure(WORKLOADS.map((name) => ({ name, workload: name })), options) }
}
