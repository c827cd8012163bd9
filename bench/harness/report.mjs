// Prints results, and puts them between the lines `<!-- bench:NAME -->` and `<!-- /bench:NAME -->` of the docs.
import { execFileSync } from 'node:child_process'
import { readFileSync, writeFileSync } from 'node:fs'
import { availableParallelism, cpus, type } from 'node:os'
import { join } from 'node:path'
import { postgresBinaries } from '../../test/support/postgres-binary.mjs'
import { redisBinary } from '../../test/support/redis-binary.mjs'
import { drawChart } from './chart.mjs'
import { versions } from './install.mjs'

const PAGE = new URL('../../docs/performance.md', import.meta.url)
const README = new URL('../../README.md', import.meta.url)
const CHART = new URL('../../docs/benchmark.svg', import.meta.url)

function toTable ([head, ...rows]) {
  const line = (cells) => `| ${cells.join(' | ')} |`
  return [line(head), `|${'---|'.repeat(head.length)}`, ...rows.map(line)].join('\n')
}

export function toMarkdown ({ table, note }) {
  return note === undefined ? toTable(table) : `${toTable(table)}\n\n${note}`
}

export function nodeVersion (binary) {
  return execFileSync(binary, ['-p', 'process.versions.node'], { encoding: 'utf8' }).trim()
}

export function describeMachine (node) {
  const { command, env } = redisBinary()
  const [, redis] = /v=(\S+)/.exec(execFileSync(command, ['--version'], { env, encoding: 'utf8' }))
  const { folder, env: postgresEnv } = postgresBinaries()
  const [postgres] = /\d[\d.]*/.exec(execFileSync(join(folder, 'postgres'), ['--version'], { env: postgresEnv }))
  const peers = Object.entries(versions).filter(([name]) => !/redis|qified/.test(name)).map((pair) => pair.join(' '))
  const machine = `${availableParallelism()} cores of ${cpus()[0].model.trim()}, ${type()}`
  return `${machine}, Node ${node}, Redis ${redis}, PostgreSQL ${postgres}.\nPeers: ${peers.join(', ')}.`
}

const region = (name) => new RegExp(`(?<=<!-- bench:${name} -->\n)[^]*?(?=<!-- /bench:${name} -->)`)

function fill (file, name, text) {
  const page = readFileSync(file, 'utf8')
  if (!region(name).test(page)) throw new Error(`${file.pathname} has no region "${name}"`)
  writeFileSync(file, page.replace(region(name), () => `\n${text}\n\n`))
}

export function writeMachine (node) {
  fill(PAGE, 'machine', describeMachine(node))
}

/** A result may name another `page` for its table. The one that has a chart is the README's headline. */
export function writeResult (name, result) {
  fill(result.page === undefined ? PAGE : new URL(result.page, README), name, toMarkdown(result))
  if (result.chart === undefined) return
  writeFileSync(CHART, drawChart(result.chart))
  fill(README, 'headline', `![${result.chart.title}](docs/benchmark.svg)\n\n${toTable(result.table)}`)
}
