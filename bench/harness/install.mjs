import { execSync } from 'node:child_process'
import { existsSync, readFileSync } from 'node:fs'

const HOME = new URL('..', import.meta.url)
const readJson = (path) => JSON.parse(readFileSync(new URL(path, HOME), 'utf8'))

/** The peers' names, with their exact versions. */
export const versions = readJson('package.json').dependencies

function installed ([name, version]) {
  const manifest = `node_modules/${name}/package.json`
  return existsSync(new URL(manifest, HOME)) && readJson(manifest).version === version
}

export function installPeers () {
  if (!Object.entries(versions).every(installed)) execSync('npm ci --no-audit --no-fund', { cwd: HOME, stdio: 'inherit' })
}
