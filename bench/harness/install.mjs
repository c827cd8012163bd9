// Fetches or builds what a run needs: the peers, and an earlier commit of this package.
import { execFileSync, spawnSync } from 'node:child_process'
import { existsSync, mkdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath, pathToFileURL } from 'node:url'

const BENCH = fileURLToPath(new URL('..', import.meta.url))
const ROOT = join(BENCH, '..')

const readJson = (path) => JSON.parse(readFileSync(path, 'utf8'))
const run = (command, args, cwd) => execFileSync(command, args, { cwd, stdio: 'inherit' })

/** The peers' names, with their exact versions. */
export const versions = Object.fromEntries(Object.entries(readJson(join(BENCH, 'package.json')).dependencies)
  .map(([name, version]) => [name, version.split('@').at(-1)]))

function isInstalled ([name, version]) {
  const manifest = join(BENCH, 'node_modules', name, 'package.json')
  return existsSync(manifest) && readJson(manifest).version === version
}

export function installPeers () {
  if (Object.entries(versions).every(isInstalled)) return
  run('npm', ['ci', '--no-audit', '--no-fund', '--loglevel=error'], BENCH)
}

/** Compiles a commit against the packages that are installed. Gives its short `name` and the URL of its `build`. */
export function buildCommit (revision) {
  const args = ['rev-parse', '--short', '--verify', '--end-of-options', `${revision}^{commit}`]
  const found = spawnSync('git', args, { cwd: ROOT, encoding: 'utf8' })
  if (found.status !== 0) throw new Error(`There is no commit "${revision}".`)
  const name = found.stdout.trim()
  const home = join(ROOT, 'node_modules/.cache/bench', name)
  const entry = join(home, 'dist/lib/index.mjs')
  if (!existsSync(entry)) {
    mkdirSync(home, { recursive: true })
    run('git', ['archive', '--output', join(home, 'source.tar'), name], ROOT)
    run('tar', ['-xf', 'source.tar'], home)
    run(process.execPath, [join(ROOT, 'node_modules/typescript/bin/tsc'), '--noCheck'], home)
  }
  return { name, build: pathToFileURL(entry).href }
}
