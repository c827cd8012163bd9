// npm run bench -- [case…] [--trace file]… [--quick] [--write]
import { parseArgs } from 'node:util'
import { cases } from './cases/index.mjs'
import { installPeers } from './harness/install.mjs'
import { stopAll } from './harness/processes.mjs'
import { describeMachine, toMarkdown, writeMachine, writeResult } from './harness/report.mjs'

const USAGE = `npm run bench -- [case…] [--trace file]… [--quick] [--write]

  cases      ${Object.keys(cases).join(' ')}
  --trace    a file of big-endian 32-bit keys, plain or .xz, for the case "traces"
  --quick    fewer samples, for trying a change
  --write    puts the tables and charts into docs/performance.md`

function refuse (problem) {
  console.error(`${problem}\n\n${USAGE}`)
  process.exit(2)
}

function parse () {
  const options = { trace: { type: 'string', multiple: true, default: [] }, quick: { type: 'boolean' }, write: { type: 'boolean' } }
  try {
    return parseArgs({ options, allowPositionals: true })
  } catch (error) {
    refuse(error.message)
  }
}

const { positionals, values: { trace: traces, quick = false, write } } = parse()
const names = positionals.length > 0 ? positionals : Object.keys(cases).filter((name) => name !== 'traces' || traces.length > 0)
for (const name of names) if (!Object.hasOwn(cases, name)) refuse(`There is no case "${name}".`)
if (names.includes('traces') && traces.length === 0) refuse('The case "traces" needs --trace.')

// Exiting, unlike dying of the signal, ends the child processes too.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(130))

installPeers()
console.log(describeMachine())
if (write) writeMachine()
for (const name of names) {
  const startedAt = performance.now()
  console.log(`\n## ${name}\n`)
  try {
    const result = await cases[name]({ traces, quick })
    console.log(toMarkdown(result))
    if (write) writeResult(name, result, quick)
  } catch (error) {
    console.error(error)
    process.exitCode = 1
  } finally {
    await stopAll()
  }
  console.log(`\n(${Math.round((performance.now() - startedAt) / 1000)} s)`)
}
