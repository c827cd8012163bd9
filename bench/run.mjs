import { parseArgs } from 'node:util'
import { node24 } from '../test/support/runner/node24.mjs'
import { cases } from './cases/index.mjs'
import { buildCommit, installPeers } from './harness/install.mjs'
import { stopAll, useNode } from './harness/processes.mjs'
import { describeMachine, nodeVersion, toMarkdown, writeMachine, writeResult } from './harness/report.mjs'

const USAGE = `npm run bench -- [case…] [options]

  cases             ${Object.keys(cases).join(' ')}
  --runs N          starts the processes anew N times, for steadier figures
  --quick           very few samples, to see that a case works
  --this-node       measures on this Node, not on Node 24
  --against COMMIT  measures a build of that commit too, in the cases of hits, misses and hit ratios
  --trace FILE      big-endian 32-bit keys, plain or .xz, for the case "traces"
  --write           puts the tables and the chart into docs/performance.md and README.md`

const OPTIONS = {
  runs: { type: 'string', default: '1' },
  quick: { type: 'boolean', default: false },
  'this-node': { type: 'boolean', default: false },
  against: { type: 'string' },
  trace: { type: 'string', multiple: true, default: [] },
  write: { type: 'boolean', default: false }
}

function refuse (problem) {
  console.error(`${problem}\n\n${USAGE}`)
  process.exit(2)
}

function orRefuse (step) {
  try {
    return step()
  } catch (error) {
    refuse(error.message)
  }
}

const { positionals, values } = orRefuse(() => parseArgs({ options: OPTIONS, allowPositionals: true }))
const { quick, against, trace: traces, write } = values
const possible = Object.keys(cases).filter((name) => name !== 'traces' || traces.length > 0)
const names = positionals.length > 0 ? positionals : possible

for (const name of names) {
  if (!Object.hasOwn(cases, name)) refuse(`There is no case "${name}".`)
  if (!possible.includes(name)) refuse(`The case "${name}" needs --trace.`)
}
if (!/^[1-9]\d*$/.test(values.runs)) refuse(`--runs is "${values.runs}"; expected a whole number from 1.`)
if (write && against !== undefined) refuse('The docs describe one version, so --write does not go with --against.')

if (write && quick) refuse('The figures of --quick are too rough for the docs, so it does not go with --write.')
if (write && values['this-node']) refuse('The docs describe Node 24, so --write does not go with --this-node.')

// Exiting, unlike dying of the signal, ends the child processes too.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(130))

const earlier = against === undefined ? undefined : orRefuse(() => buildCommit(against))
installPeers()
const node = values['this-node'] ? process.execPath : node24()
const version = nodeVersion(node)
useNode(node)
/** By version, for the case whose result depends on it. */
const nodes = { [process.versions.node]: process.execPath, [version]: node }

console.log(describeMachine(version))
if (write) writeMachine(version)
for (const name of names) {
  const startedAt = performance.now()
  console.log(`\n## ${name}\n`)
  try {
    const result = await cases[name]({ runs: Number(values.runs), quick, earlier, traces, nodes })
    console.log(toMarkdown(result))
    if (write) writeResult(name, result)
  } catch (error) {
    console.error(error)
    process.exitCode = 1
  } finally {
    await stopAll()
  }
  console.log(`\n(${Math.round((performance.now() - startedAt) / 1000)} s)`)
}
