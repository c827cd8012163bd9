import { basename, resolve } from 'node:path'
import { against, check, US, whole } from '../harness/figures.mjs'
import { inWorker } from '../harness/processes.mjs'
import { WORKLOADS } from '../harness/workloads.mjs'

const SIZES = [300, 1200, 3000]
const CACHE2K = ['web07', 'orm-busy']
const CREDIT = 'The traces web07 and orm-busy are from the cache2k benchmarks: copyright headissue GmbH, Jens Wilke, CC BY 4.0.'

const points = (lead) => Math.abs(lead) < 0.005 ? '0.00' : `${lead < 0 ? '−' : '+'}${Math.abs(lead).toFixed(2)}`
const label = ({ name, entries }) => `${name}, ${whole(entries)} entries`

async function measure (sources, title) {
  const rows = []
  for (const { name, ...source } of sources) {
    for (const row of await inWorker('hit-ratio', 'compare', source, SIZES)) rows.push({ name, ...row, lead: row.ours - row.lru })
  }
  const cells = rows.map(({ name, entries, lru, ours, lead }) => [name, whole(entries), lru.toFixed(2), ours.toFixed(2), points(lead)])
  return {
    rows,
    mean: rows.reduce((sum, { lead }) => sum + lead, 0) / rows.length,
    tables: [[['keys', 'entries', 'LRU, % hits', `${US}, % hits`, 'points ahead'], ...cells]],
    chart: { title, unit: 'percentage points of hits above LRU', bars: rows.map((row) => ({ name: label(row), value: Number(row.lead.toFixed(2)), ours: row.lead >= 0 })) }
  }
}

export async function traces ({ traces: paths }) {
  // npm runs a script in the package's folder, and notes where it was called.
  const sources = paths.map((path) => ({ name: basename(path).split('.')[0], path: resolve(process.env.INIT_CWD ?? '', path) }))
  const { rows, mean, tables, chart } = await measure(sources, 'Hit ratio on recorded traffic')
  const ends = await measure(sources.map((source) => ({ ...source, name: `${source.name}, its end`, end: true })))
  const least = Math.min(...[...rows, ...ends.rows].map(({ lead }) => lead))
  const credit = sources.some(({ name }) => CACHE2K.includes(name)) ? CREDIT : undefined
  return {
    tables: ends.rows.length === 0 ? tables : [...tables, ...ends.tables],
    chart: { ...chart, credit },
    checks: [check('mean lead over LRU, in the first table', points(mean), 'at least 2.5 points', mean >= 2.5), check('least lead over LRU', points(least), 'never below', least >= 0)],
    note: credit
  }
}

export async function workloads () {
  const { rows, mean, tables } = await measure(WORKLOADS.map((name) => ({ name, workload: name })))
  const losses = Object.entries(rows.reduce((worst, { name, lead }) => lead < (worst[name] ?? 0) ? { ...worst, [name]: lead } : worst, {}))
  return {
    tables,
    checks: [against('mean lead over LRU', points(mean), mean >= 0), ...losses.map(([name, lead]) => against(`"${name}" against LRU, at the worst size`, points(lead), false))]
  }
}
