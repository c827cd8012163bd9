// Finds a redis-server: on PATH, or unpacked from Debian's packages into node_modules/.cache, which needs no root.
import { execFileSync, spawnSync } from 'node:child_process'
import { existsSync, mkdirSync, mkdtempSync, readdirSync, renameSync, rmSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { fileURLToPath } from 'node:url'

const HOME = fileURLToPath(new URL('../../node_modules/.cache/redis-server', import.meta.url))
const PACKAGES = ['redis-server', 'redis-tools', 'libjemalloc2', 'liblzf1', 'libatomic1']

const runs = (command, env) => spawnSync(command, ['--version'], { env }).status === 0

function unpack () {
  mkdirSync(dirname(HOME), { recursive: true })
  const work = mkdtempSync(`${HOME}-`)
  try {
    for (const folder of ['lists/partial', 'cache/archives/partial', 'root']) {
      mkdirSync(join(work, folder), { recursive: true })
    }
    const options = [
      '-o', `Dir::State::Lists=${work}/lists`, '-o', `Dir::Cache=${work}/cache`, '-o', 'Debug::NoLocking=1'
    ]
    const run = (command, args) => execFileSync(command, args, { cwd: work, stdio: 'pipe' })
    // One source that is down makes the update fail, although the others may have all that is needed.
    spawnSync('apt-get', [...options, 'update'], { cwd: work })
    run('apt-get', [...options, 'download', ...PACKAGES])
    for (const file of readdirSync(work).filter((name) => name.endsWith('.deb'))) run('dpkg', ['-x', file, 'root'])
    if (!existsSync(HOME)) renameSync(join(work, 'root'), HOME)
  } finally {
    rmSync(work, { recursive: true, force: true })
  }
}

function find () {
  if (runs('redis-server')) return { command: 'redis-server', env: process.env }
  if (!runs('apt-get')) {
    const install = process.platform === 'darwin'
      ? 'brew install redis'
      : process.platform === 'win32' ? 'wsl --install' : 'sudo dnf install redis'
    throw new Error(`The tests need redis-server on PATH. Run: ${install}`)
  }
  if (!existsSync(HOME)) unpack()
  const libraries = ['usr/lib', 'lib'].map((folder) => join(HOME, folder)).filter(existsSync)
    .flatMap((folder) => readdirSync(folder).map((name) => join(folder, name)))
  const binary = {
    command: join(HOME, 'usr/bin/redis-server'),
    env: { ...process.env, LD_LIBRARY_PATH: libraries.join(':') }
  }
  if (!runs(binary.command, binary.env)) {
    throw new Error('The unpacked redis-server does not run here. Run: sudo apt-get install redis-server')
  }
  return binary
}

let found

export function redisBinary () {
  return (found ??= find())
}
