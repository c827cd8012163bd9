// A user's project outside the checkout. The package is built from a copy, because other tests are using dist/.
import { cpSync, mkdirSync, writeFileSync } from 'node:fs'
import { basename, join } from 'node:path'
import { eventually } from '../../support/helpers.mjs'
import { blocksOf, ROOT } from '../../support/markdown.mjs'
import { ask, launch, run } from '../../support/process.mjs'
import { freePort } from '../../support/redis.mjs'

export const FIRST_APP = blocksOf('README.md')[0].code

/** The working tree, as a fresh clone would have it. */
export function copySources (folder) {
  cpSync(ROOT, folder, {
    recursive: true,
    filter: (path) => path === ROOT || !['node_modules', 'dist', '.git', '.tap', 'coverage'].includes(basename(path))
  })
  return folder
}

/** Makes a project with the package at `source` and its `neighbours`, and nothing else. */
export async function install (folder, source, neighbours = ['fastify@5']) {
  mkdirSync(folder)
  writeFileSync(join(folder, 'package.json'), '{ "private": true }')
  // As variables, these also reach the install that npm runs inside a git dependency.
  await run('npm', ['install', ...neighbours, source], {
    cwd: folder,
    timeout: 540_000,
    env: { npm_config_prefer_offline: 'true', npm_config_audit: 'false', npm_config_fund: 'false' }
  })
  return folder
}

/** Starts the README's app from `file`, and sees a miss, a hit and a 304. */
export async function checkFirstApp (t, file) {
  const port = await freePort()
  const url = `http://127.0.0.1:${port}/users/7`
  const program = launch(process.execPath, [file], { env: { PORT: String(port) } })
  t.teardown(() => { program.child.kill() })
  const miss = await eventually(() => {
    if (program.child.exitCode !== null) throw new Error(program.output)
    return ask(url).catch(() => undefined)
  }, 60_000)
  t.has(miss, { status: 200, cache: 'asc; fwd=miss; stored' })
  t.equal(miss.json.id, '7')
  t.match((await ask(url)).cache, /hit.*detail=memory/)
  t.equal((await ask(url, { headers: { 'if-none-match': miss.headers.etag } })).status, 304)
  t.equal(program.output, '', 'no warnings')
}
