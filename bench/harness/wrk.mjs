// The load of the HTTP cases: wrk with 50 connections and no pipelining.
import assert from 'node:assert/strict'
import { execFile, spawnSync } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { pinned } from './cores.mjs'

const SCRIPT = fileURLToPath(new URL('wrk.lua', import.meta.url))

export function requireWrk () {
  if (spawnSync('wrk', ['--version']).error === undefined) return
  const install = process.platform === 'darwin' ? 'brew install wrk' : 'sudo apt-get install wrk'
  throw new Error(`The HTTP cases need wrk on PATH. Run: ${install}`)
}

/** Asks for the paths in turn. Resolves to the `requests` made and the seconds `taken`. */
export async function runWrk ({ url, paths, headers }, milliseconds) {
  const headerArgs = Object.entries(headers).flatMap(([name, value]) => ['-H', `${name}: ${value}`])
  const wrk = ['wrk', '-t1', '-c50', '-d1m', '--timeout', '10s', '-s', SCRIPT, ...headerArgs, url]
  const [command, ...args] = pinned('client', [...wrk, '--', ...paths])
  const running = promisify(execFile)(command, args)
  // Its own duration is in whole seconds, within which a shared machine's speed changes. Interrupted, it reports too.
  running.child.stderr.once('data', () => setTimeout(() => running.child.kill('SIGINT'), milliseconds))
  const { stdout } = await running
  const { requests, microseconds, failures } = JSON.parse(stdout.trim().split('\n').at(-1))
  assert.equal(failures, 0, `every request succeeds:\n${stdout}`)
  return { requests, taken: microseconds / 1e6 }
}
