// Prints results, and puts them between the lines `<!-- bench:NAME -->` and `<!-- /bench:NAME -->` of the docs.
import { execFileSync } from 'node:child_process'
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { availableParallelism, cpus, type } from 'node:os'
import { redisBinary } from '../../test/support/redis-binary.mjs'
import { drawChart } from './chart.mjs'
import { versions } from './install.mjs'

const PAGE = new URL('../../docs/performance.md', import.meta.url)
const README = new URL('../../README.md', import.meta.url)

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

export function describeMachine () {
  const { command, env } = redisBinary()
  const [, redis] = /v=(\S+)/.exec(execFileSync(command, ['--version'], { env, encoding: 'utf8' }))
  const peers = Object.entries(versions).filter(([name]) => !/redis|qified/.test(name)).map((pair) => pair.join(' '))
  const machine = `${availableParallelism()} cores of ${cpus()[0].model.trim()}, ${type()}`
  return `${machine}, Redis ${redis}.\nPeers: ${peers.join(', ')}.`
}

const region = (name) => new RegExp(`(?<=<!-- bench:${name} -->\n)[^]*?(?=<!-- /bench:${name} -->)`)

function fill (file, name, text) {
  const page = readFileSync(file, 'utf8')
  if (!region(name).test(page)) throw new Error(`${file.pathname} has no region "${name}"`)
  writeFileSync(file, page.replace(region(name), () => `\n${text}\n\n`))
}

export function writeMachine () {
  fill(PAGE, 'machine', describeMachine())
}

/** `conditions` is a sentence on how the result was taken, since the cases of one page can come from several runs. */
export function writeResult (name, { table, chart, note, headline }, conditions) {
  const parts = [toTable(table), note === undefined ? conditions : `${note} ${conditions}`]
  if (chart !== undefined) {
    mkdirSync(new URL('charts', PAGE), { recursive: true })
    writeFileSync(new URL(`charts/${name}.svg`, PAGE), drawChart(chart))
    parts.unshift(`![Chart](charts/${name}.svg)`)
  }
  fill(PAGE, name, parts.join('\n\n'))
  if (headline !== undefined && region('headline').test(readFileSync(README, 'utf8'))) {
    fill(README, 'headline', toTable(headline))
  }
}
