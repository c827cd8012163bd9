// Runs tap, shows what failed, and ends with one plain line that counts the assertions. Arguments go to tap.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { createInterface } from 'node:readline'
import { fileURLToPath } from 'node:url'
import { redisBinary } from './redis-binary.mjs'

// Once, before the test files would each try to fetch it.
redisBinary()

const args = process.argv.slice(2)
const coverage = args.some((arg) => !arg.startsWith('-')) ? ['--disable-coverage', '--allow-empty-coverage'] : []
const bin = fileURLToPath(new URL('../../node_modules/.bin/tap', import.meta.url))
const tap = spawn(process.execPath, [bin, 'run', '--reporter=tap', ...coverage, ...args], { stdio: ['ignore', 'pipe', 'inherit'] })
const exit = once(tap, 'exit')

let totals = ''
let explaining = false
for await (const line of createInterface({ input: tap.stdout })) {
  if (line.startsWith('# { total:')) totals = line
  const failure = /^\s*not ok /.test(line)
  if (failure || explaining || /^[^\s#]/.test(line) || /^ \S.*\|/.test(line) || /\|\s*$/.test(line)) console.log(line)
  explaining = failure || (explaining && !/^\s*(\.\.\.$|ok |# Subtest|1\.\.)/.test(line))
}

const [status] = await exit
const count = (kind) => Number(new RegExp(`${kind}: (\\d+)`).exec(totals)?.[1] ?? 0)
if (status !== 0 && count('fail') === 0) console.log('tap failed without a failing assertion: see above for coverage that is too low')
console.log(`${count('pass')} passed, ${count('fail')} failed${count('skip') > 0 ? `, ${count('skip')} skipped` : ''}`)
process.exitCode = status === 0 && count('pass') > 0 ? 0 : 1
