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

async function measure (sources, earlier) {
  const setups = sources.flatMap(({ name, ...source }) => Object.entries(withEarlier({ [name]: source }, earlier)))
  const rows = await onAllCores(setups, async ([label, setup]) => {
    const shares = await inWorker('hit-ratio', 'compare', setup, SIZES)
    return [label, ...shares.map(cell)]
  })
  return [['entries', ...SIZES.map(whole)], ...rows.filter((row) => row.length > 1)]
}

export async function traces ({ traces: paths, earlier }) {
  // npm runs a script in the package's folder, and notes where it was called.
  const from = process.env.INIT_CWD ?? ''
  const starts = paths.map((path) => ({ name: basename(path).split('.')[0], path: resolve(from, path) }))
  const ends = starts.map((source) => ({ ...source, name: `${source.name}, its end`, end: true }))
  const note = starts.some(({ name }) => CACHE2K.includes(name)) ? CREDIT : undefined
  return { table: await measure([...starts, ...ends], earlier), note }
}

export async function workloads ({ earlier }) {
  return { table: await measure(WORKLOADS.map((name) => ({ name, workload: name })), earlier) }
}
