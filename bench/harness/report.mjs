// Prints results, and puts them between the `<!-- bench:NAME -->` and `<!-- /bench -->` lines of docs/performance.md.
import { execFileSync } from 'node:child_process'
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { availableParallelism, cpus, totalmem, type } from 'node:os'
import { redisBinary } from '../../test/support/redis-binary.mjs'
import { drawChart } from './chart.mjs'
import { versions } from './install.mjs'

const PAGE = new URL('../../docs/performance.md', import.meta.url)
const CHARTS = new URL('charts/', PAGE)

function toTable ([head, ...rows]) {
  return [head, head.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n')
}

export function toMarkdown ({ tables, checks = [], note }) {
  const verdicts = checks.length === 0 ? [] : [[['comparison', 'measured', 'target', 'result'], ...checks]]
  return [...[...tables, ...verdicts].map(toTable), ...note === undefined ? [] : [note]].join('\n\n')
}

export function describeMachine () {
  const { command, env } = redisBinary()
  const [, redis] = /v=(\S+)/.exec(execFileSync(command, ['--version'], { env, encoding: 'utf8' }))
  return [
    `- Machine: ${availableParallelism()} cores of ${cpus()[0].model.trim()}, ${Math.round(totalmem() / 2 ** 30)} GiB, ${type()}`,
    `- Node ${process.versions.node}, Redis ${redis}`,
    `- Peers and their clients: ${Object.entries(versions).map((pair) => pair.join(' ')).join(', ')}`
  ].join('\n')
}

function fill (name, text) {
  const page = readFileSync(PAGE, 'utf8')
  const region = new RegExp(`(?<=<!-- bench:${name} -->\n)[^]*?(?=<!-- /bench -->)`)
  if (!region.test(page)) throw new Error(`docs/performance.md has no region "${name}"`)
  writeFileSync(PAGE, page.replace(region, () => `\n${text}\n\n`))
}

/** Read from the page, so that it also covers the cases that this run left out. */
function listLosses () {
  const losses = []
  let heading
  for (const line of readFileSync(PAGE, 'utf8').split('\n')) {
    heading = /^#+ (.*)/.exec(line)?.[1] ?? heading
    const [, what, verdict] = /^\| (.*?) \|.*\*\*(missed|behind)\*\* \|$/.exec(line) ?? []
    if (what === undefined) continue
    const anchor = heading.toLowerCase().replace(/[^\w -]/g, '').replaceAll(' ', '-')
    losses.push(`- [${heading}](#${anchor}): ${what} (${verdict === 'missed' ? 'target missed' : 'behind'})`)
  }
  return losses.join('\n') || 'None in the tables below.'
}

export function writeMachine () {
  fill('machine', describeMachine())
}

export function writeResult (name, result, quick) {
  const parts = [toMarkdown(result)]
  if (result.chart !== undefined) {
    mkdirSync(CHARTS, { recursive: true })
    writeFileSync(new URL(`${name}.svg`, CHARTS), drawChart(result.chart))
    parts.unshift(`![${result.chart.title}](charts/${name}.svg)`)
  }
  if (quick) parts.push('Measured with `--quick`, which takes fewer samples than the method above.')
  fill(name, parts.join('\n\n'))
  fill('losses', listLosses())
}
