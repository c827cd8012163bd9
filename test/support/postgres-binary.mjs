// Finds PostgreSQL and PgBouncer: installed, or unpacked from Debian's packages, which needs no root.
import { spawnSync } from 'node:child_process'
import { existsSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { list, onPath, unpack } from './debian.mjs'

export { keptFolder } from './debian.mjs'

/** Neither server runs as root, so root runs them as `nobody`. */
export const ACCOUNT = process.getuid() === 0 ? { uid: 65534, gid: 65534 } : {}

const runs = (command, env) => spawnSync(command, ['--version'], { env, cwd: '/', ...ACCOUNT }).status === 0

const debianFolders = (root) => list(join(root, 'usr/lib/postgresql')).map((version) => join(version, 'bin')).reverse()

function isComplete (folder, env) {
  return ['initdb', 'pg_dump', 'psql'].every((name) => existsSync(join(folder, name))) &&
    runs(`${folder}/postgres`, env)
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
