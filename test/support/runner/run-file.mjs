// One test file in a process group of its own, so that whatever it started ends with it.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { closeSync, mkdtempSync, openSync, readFileSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { delimiter, dirname, join } from 'node:path'
import { ROOT } from '../markdown.mjs'

/** Seconds until tap fails a file and names the test that hangs. */
const TAP_TIMEOUT = 600
/** Milliseconds until a file is killed, for one that blocks its event loop or never exits. */
const HARD_LIMIT = (TAP_TIMEOUT + 30) * 1000

const FLAGS = [
  // The fake clock uses Node's mock timers, which are experimental.
  '--disable-warning=ExperimentalWarning',
  // A short process spends a seventh of its time on growing to this.
  '--min-semi-space-size=32',
  '--max-semi-space-size=32'
]

const groups = new Set()
// Output goes to files: a pipe would stay open for as long as any process that inherited it.
const logs = mkdtempSync(join(tmpdir(), 'asc-logs-'))
let runs = 0

function killGroup (pid) {
  groups.delete(pid)
  try {
    process.kill(-pid, 'SIGKILL')
  } catch {
    // Nothing of it was left.
  }
}

process.on('exit', () => {
  groups.forEach(killGroup)
  rmSync(logs, { recursive: true, force: true })
})
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => process.exit(1))

/** Resolves to the file's output, its time, and its `status`: an exit code, or the signal that ended it. */
export async function runFile (node, file, { args = [], env = {} } = {}) {
  const run = runs++
  const paths = [join(logs, `${run}.out`), join(logs, `${run}.err`)]
  const descriptors = paths.map((path) => openSync(path, 'a'))
  const startedAt = performance.now()
  const child = spawn(node, [...FLAGS, ...args, file], {
    cwd: ROOT,
    detached: true,
    stdio: ['ignore', ...descriptors],
    env: { ...process.env, ...env, TAP_TIMEOUT, PATH: dirname(node) + delimiter + process.env.PATH }
  })
  descriptors.forEach((descriptor) => closeSync(descriptor))
  groups.add(child.pid)
  const limit = setTimeout(killGroup, HARD_LIMIT, child.pid)
  const [code, signal] = await once(child, 'exit')
  clearTimeout(limit)
  killGroup(child.pid)

  const [stdout, stderr] = paths.map((path) => readFileSync(path, 'utf8'))
  return { stdout, stderr, status: code ?? signal, seconds: (performance.now() - startedAt) / 1000 }
}
