// Finds PostgreSQL and PgBouncer: installed, or unpacked from Debian's packages, which needs no root.
import { execFileSync, spawnSync } from 'node:child_process'
import {
  chmodSync, existsSync, lstatSync, mkdirSync, mkdtempSync, readdirSync, realpathSync, renameSync, rmSync
} from 'node:fs'
import { tmpdir } from 'node:os'
import { delimiter, dirname, join } from 'node:path'

/** Neither server runs as root, so root runs them as `nobody`. */
export const ACCOUNT = process.getuid() === 0 ? { uid: 65534, gid: 65534 } : {}

/** Libraries that the servers can do without, or that must stay the system's own. */
const UNWANTED = /^lib(llvm|z3|.*perl|c6|c-bin|c-dev|c-l10n)/

const list = (folder) => existsSync(folder) ? readdirSync(folder).map((name) => join(folder, name)) : []
const runs = (command, env) => spawnSync(command, ['--version'], { env, cwd: '/', ...ACCOUNT }).status === 0

/**
 * A folder that `fill` makes once for all runs, whichever process comes first. It is outside the checkout, which
 * `nobody` may not be able to read.
 */
export function keptFolder (name, fill) {
  const home = join(tmpdir(), `fastify-asc-servers-${process.getuid()}`)
  mkdirSync(home, { recursive: true })
  if (lstatSync(home).uid !== process.getuid()) throw new Error(`${home} belongs to another user. Remove it.`)
  chmodSync(home, 0o755)
  const folder = join(home, name)
  if (existsSync(folder)) return folder
  const work = mkdtempSync(`${folder}-`)
  try {
    chmodSync(work, 0o755)
    renameSync(fill(work), folder)
  } catch (error) {
    if (!existsSync(folder)) throw error
  } finally {
    rmSync(work, { recursive: true, force: true })
  }
  return folder
}

/** Unpacks the packages that `choose` names, with the libraries that they need and this machine lacks. */
function unpack (name, choose) {
  if (!runs('apt-get')) throw new Error(`The tests need ${name} on PATH. Install it with your package manager.`)
  const root = keptFolder(name, (work) => {
    for (const folder of ['lists/partial', 'cache/archives/partial']) mkdirSync(join(work, folder), { recursive: true })
    const settings = [`Dir::State::Lists=${work}/lists`, `Dir::Cache=${work}/cache`, 'Debug::NoLocking=1']
    const options = settings.flatMap((setting) => ['-o', setting])
    const run = (command, args) => execFileSync(command, args, { cwd: work, stdio: 'pipe', encoding: 'utf8' })
    // One source that is down makes the update fail, although the others may have all that is needed.
    spawnSync('apt-get', [...options, 'update'], { cwd: work })
    const packages = choose((wanted) => run('apt-cache', [...options, 'depends', wanted]))
    const plan = run('apt-get', [...options, '--simulate', '--no-install-recommends', 'install', ...packages])
    const libraries = [...plan.matchAll(/^Inst (lib\S+)/gm)].map((match) => match[1])
    run('apt-get', [...options, 'download', ...packages, ...libraries.filter((library) => !UNWANTED.test(library))])
    for (const file of list(work).filter((path) => path.endsWith('.deb'))) run('dpkg', ['-x', file, 'root'])
    return join(work, 'root')
  })
  const libraries = ['usr/lib', 'lib'].flatMap((folder) => list(join(root, folder)))
  return { root, env: { ...process.env, LD_LIBRARY_PATH: libraries.join(delimiter) } }
}

function onPath (name) {
  const folders = [...process.env.PATH.split(delimiter), '/usr/sbin']
  return folders.map((folder) => join(folder, name)).filter(existsSync).map((file) => realpathSync(file))
}

const debianFolders = (root) => list(join(root, 'usr/lib/postgresql')).map((version) => join(version, 'bin')).reverse()

function isComplete (folder, env) {
  return ['initdb', 'pg_dump', 'psql'].every((name) => existsSync(join(folder, name))) && runs(`${folder}/postgres`, env)
}

export function unpackedPostgres () {
  const { root, env } = unpack('postgresql', (dependenciesOf) => {
    const [, version] = /Depends: postgresql-(\d+)/.exec(dependenciesOf('postgresql'))
    return [`postgresql-${version}`, `postgresql-client-${version}`]
  })
  const [folder] = debianFolders(root)
  if (!isComplete(folder, env)) throw new Error('The unpacked PostgreSQL does not run here. Install postgresql.')
  return { folder, env }
}

let postgres

/** The folder that has `postgres`, `initdb`, `pg_dump` and `psql`, and the environment that they need. */
export function postgresBinaries () {
  if (postgres !== undefined) return postgres
  const folder = [...onPath('postgres').map(dirname), ...debianFolders('/')].find((each) => isComplete(each))
  postgres = folder === undefined ? unpackedPostgres() : { folder, env: process.env }
  return postgres
}

export function pgBouncerBinary () {
  const installed = onPath('pgbouncer').find((file) => runs(file))
  if (installed !== undefined) return { command: installed, env: process.env }
  const { root, env } = unpack('pgbouncer', () => ['pgbouncer'])
  return { command: join(root, 'usr/sbin/pgbouncer'), env }
}
