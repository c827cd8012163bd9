// Real child processes, for the examples and the packed package.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, realpathSync, rmSync } from 'node:fs'
import { request } from 'node:http'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { text } from 'node:stream/consumers'

/** The variables that tie a process to this checkout or this test run. */
const TIED = [
  /^(NODE_OPTIONS|NODE_V8_COVERAGE|NODE_PATH|PORT|REDIS_URL|DATABASE_URL)$/,
  /^(_?TAP|GIT_(DIR|INDEX_FILE|WORK_TREE)|npm_(package|lifecycle)_|npm_config_local_prefix)/
]
const INHERITED = Object.fromEntries(Object.entries(process.env).filter(([name]) => {
  return !TIED.some((pattern) => pattern.test(name))
}))

/** An empty folder outside the checkout, which goes with the test `t`. */
export function scratch (t) {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'asc-test-')))
  t.teardown(() => rmSync(folder, { recursive: true, force: true }))
  return folder
}

/** Starts a program. `ended` resolves to its exit code, or to the signal that killed it, as happens after `timeout`. */
export function launch (command, args, { env, cwd, timeout = 300_000 } = {}) {
  const child = spawn(command, args, {
    cwd, timeout, killSignal: 'SIGKILL', env: { ...INHERITED, ...env }, stdio: ['ignore', 'pipe', 'pipe']
  })
  const program = { child, output: '', ended: once(child, 'close').then(([code, signal]) => code ?? signal) }
  for (const stream of [child.stdout, child.stderr]) {
    stream.setEncoding('utf8').on('data', (chunk) => { program.output += chunk })
  }
  return program
}

/** Runs a program to its end, and resolves to its output. Rejects unless it succeeds. */
export async function run (command, args, options) {
  const program = launch(command, args, options)
  const status = await program.ended
  if (status !== 0) throw new Error(`${command} ${args.join(' ')} ended with ${status}:\n${program.output}`)
  return program.output
}

/** One request on a connection of its own. `fetch` would add headers to a conditional one. */
export async function ask (url, { method = 'GET', headers = {}, json } = {}) {
  const type = json === undefined ? {} : { 'content-type': 'application/json' }
  const outgoing = request(url, { method, headers: { ...type, ...headers }, agent: false })
  const [response] = await once(outgoing.end(JSON.stringify(json)), 'response')
  const body = await text(response)
  return {
    status: response.statusCode,
    headers: response.headers,
    cache: response.headers['cache-status'],
    body,
    get json () { return JSON.parse(body) }
  }
}
