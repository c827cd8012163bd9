// Runs test files, each in a plain Node process of its own, and ends with one line that counts the assertions.
//
//   node test/support/run.mjs [--full] [--node24] [--jobs=N] [--coverage] [file or folder ...]
//
// Without paths it runs the quick suite: everything outside test/full. --full runs test/full, and then on Node 24 the
// quick suite and test/full/strain, whose coverage it checks. --node24 runs the chosen files on Node 24, and --coverage
// reports theirs.
import { readdirSync, statSync } from 'node:fs'
import { availableParallelism } from 'node:os'
import { join, relative, resolve } from 'node:path'
import { parseArgs } from 'node:util'
import { ROOT } from './markdown.mjs'
import { postgresBinaries } from './postgres-binary.mjs'
import { redisBinary } from './redis-binary.mjs'
import { Coverage } from './runner/coverage.mjs'
import { node24 } from './runner/node24.mjs'
import { describe, judge } from './runner/results.mjs'
import { runFile } from './runner/run-file.mjs'

const FULL = join(ROOT, 'test/full/')
/** What strains the heap or the event loop depends on the version of V8. */
const STRAIN = join(FULL, 'strain')
/** These take longest. Started first, they do not leave one job running alone at the end. */
const SLOW = /test\/(fleet|postgres|full\/package)\//

const { values: flags, positionals: paths } = parseArgs({
  allowPositionals: true,
  options: {
    full: { type: 'boolean' },
    node24: { type: 'boolean' },
    coverage: { type: 'boolean' },
    jobs: { type: 'string' }
  }
})

function filesIn (path) {
  if (!statSync(path).isDirectory()) return [path]
  const names = readdirSync(path, { recursive: true })
  const tests = names.filter((name) => name.endsWith('.test.mjs') && !name.includes('node_modules'))
  return tests.sort().map((name) => join(path, name))
}

function onNode (node, files, isCounted = flags.coverage) {
  const slowFirst = files.toSorted((a, b) => SLOW.test(b) - SLOW.test(a))
  const suffix = node === process.execPath ? '' : ' (Node 24)'
  return slowFirst.map((file) => ({ file, node, isCounted, name: relative(ROOT, file) + suffix }))
}

function plan () {
  const node = flags.node24 ? node24() : process.execPath
  if (paths.length > 0) return onNode(node, paths.flatMap((path) => filesIn(resolve(path))))
  const quick = filesIn(join(ROOT, 'test')).filter((file) => !file.startsWith(FULL))
  if (!flags.full) return onNode(node, quick)
  return [...onNode(node, filesIn(FULL)), ...onNode(node24(), [...filesIn(STRAIN), ...quick], true)]
}

// Once, before the test files would each try to fetch them.
redisBinary()
if (paths.length === 0) postgresBinaries()

const waiting = plan()
const coverage = flags.full || flags.coverage ? new Coverage() : undefined
// The quick tests often wait, which leaves room for one more. Those in test/full run fleets that would starve.
const jobs = Number(flags.jobs ?? Math.min(availableParallelism(), 4) + (flags.full ? 0 : 1))
const results = []

async function work () {
  while (waiting.length > 0) {
    const { file, node, name, isCounted } = waiting.shift()
    const result = { name, ...judge(await runFile(node, file, isCounted ? coverage?.launchOptions : undefined)) }
    results.push(result)
    console.log(describe(result))
  }
}

const startedAt = performance.now()
await Promise.all(Array.from({ length: jobs }, work))
const shortfalls = await coverage?.report() ?? []

const failures = results.filter(({ failed }) => failed > 0).map(({ name }) => name)
const problems = flags.full && paths.length === 0 ? shortfalls : []
const sum = (field) => results.reduce((total, result) => total + result[field], 0)
const passed = sum('passed')
const failed = sum('failed') + problems.length

console.log(`\n${results.length} files in ${Math.round((performance.now() - startedAt) / 1000)} s`)
for (const line of [...failures, ...problems]) console.log(`FAILED ${line}`)
console.log(`${passed} passed, ${failed} failed`)
process.exitCode = failed === 0 && passed > 0 ? 0 : 1
