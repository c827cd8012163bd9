// Real child processes, for the examples and the packed package.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, realpathSync, rmSync } from 'node:fs'
import { request } from 'node:http'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { text } from 'node:stream/consumers'

/** Without the variables that tie a process to this checkout or this test run. */
const INHERITED = Object.fromEntries(Object.entries(process.env).filter(([name]) => {
  return !/^(NODE_V8_COVERAGE|NODE_PATH|_?TAP|PORT$|REDIS_URL$|SHOP_DATA$|GIT_(DIR|INDEX_FILE|WORK_TREE)|npm_(package|lifecycle)_|npm_config_local_prefix)/.test(name)
}))

/** An empty folder outside the checkout, which goes with the test `t`. */
export function scratch (t) {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'asc-test-')))
  t.teardown(() => rmSync(folder, { recursive: true, force: true }))
  return folder
}

/** Starts a program. `ended` resolves to its exit code, or to the signal that killed it, as happens after `timeout`. */
export function launch (command, args, { env, cwd, timeout = 300_000 } = {}) {
  // tap puts its loader into NODE_OPTIONS of whatever is spawned, and a user's program has none.
  const child = spawn('env', ['-u', 'NODE_OPTIONS', command, ...args], { cwd, timeout, killSignal: 'SIGKILL', env: { ...INHERITED, ...env }, stdio: ['ignore', 'pipe', 'pipe'] })
  const program = { child, output: '', ended: once(child, 'close').then(([code, signal]) => code ?? signal) }
  for (const stream of [child.stdout, child.stderr]) stream.setEncoding('utf8').on('data', (chunk) => { program.output += chunk })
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
  const [response] = await once(request(url, { method, headers: { ...type, ...headers }, agent: false }).end(JSON.stringify(json)), 'response')
  const body = await text(response)
  return { status: response.statusCode, headers: response.headers, cache: response.headers['cache-status'], body, get json () { return JSON.parse(body) } }
}
