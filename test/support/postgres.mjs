// A real PostgreSQL server, and a real PgBouncer, each on a free loopback port.
import { execFile, execFileSync, spawn } from 'node:child_process'
import { createHash } from 'node:crypto'
import { once } from 'node:events'
import { chownSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { promisify } from 'node:util'
import pg from 'pg'
import { ACCOUNT, keptFolder, pgBouncerBinary, postgresBinaries } from './postgres-binary.mjs'
import { freePort } from './redis.mjs'

const SETTINGS = {
  listen_addresses: '127.0.0.1',
  unix_socket_directories: '',
  fsync: 'off',
  full_page_writes: 'off',
  jit: 'off',
  shared_buffers: '32MB',
  dynamic_shared_memory_type: 'mmap',
  lc_messages: 'C'
}

const running = new Set()
// SIGQUIT makes the server end its backends too, and give back its shared memory.
process.on('exit', () => running.forEach((child) => child.kill('SIGQUIT')))

function giveToServer (folder) {
  if (ACCOUNT.uid !== undefined) chownSync(folder, ACCOUNT.uid, ACCOUNT.gid)
  return folder
}

/** Resolves to the process once it has logged `ready`. */
function launch (command, args, env, ready) {
  const child = spawn(command, args, { env, cwd: '/', stdio: ['ignore', 'ignore', 'pipe'], ...ACCOUNT })
  running.add(child)
  let log = ''
  return new Promise((resolve, reject) => {
    child.stderr.on('data', (chunk) => {
      log = log.slice(-2000) + chunk
      if (log.includes(ready)) resolve(child)
    })
    child.on('error', reject).on('exit', () => {
      running.delete(child)
      reject(new Error(`${command} ended:\n${log}`))
    })
  })
}

async function end (child, signal) {
  if (!running.has(child)) return
  child.kill(signal)
  await once(child, 'exit')
}

/** A data folder to copy. Its role `app` has no privileges, and owns the database `app`. */
function template ({ folder, env }) {
  const options = { env, cwd: '/', stdio: 'pipe', ...ACCOUNT }
  const version = execFileSync(join(folder, 'postgres'), ['--version'], options)
  return keptFolder(`data-${createHash('sha1').update(version).digest('hex').slice(0, 8)}`, (work) => {
    const data = join(giveToServer(work), 'data')
    const choices = ['--username=postgres', '--auth=trust', '--encoding=UTF8', '--locale=C', '--wal-segsize=1']
    execFileSync(join(folder, 'initdb'), [...choices, '--no-sync', data], options)
    const input = 'CREATE ROLE app LOGIN\nCREATE DATABASE app OWNER app\n'
    execFileSync(join(folder, 'postgres'), ['--single', '-F', '-D', data, 'postgres'], { ...options, input })
    return data
  })
}

/** Something that speaks PostgreSQL's protocol on a port. */
class Endpoint {
  #pools = []

  constructor (port) {
    this.port = port
    this.folder = giveToServer(mkdtempSync(join(tmpdir(), 'asc-postgres-')))
    /** For the role `app`, which has no privileges. */
    this.url = this.urlOf()
  }

  urlOf ({ user = 'app', database = 'app' } = {}) {
    return `postgres://${user}@127.0.0.1:${this.port}/${database}`
  }

  /** A `pg` pool that ends with the server. The user `postgres` is the superuser. */
  pool ({ user, database, ...options } = {}) {
    const ignore = () => {}
    const pool = new pg.Pool({ connectionString: this.urlOf({ user, database }), allowExitOnIdle: true, ...options })
    this.#pools.push(pool)
    return pool.on('error', ignore).on('connect', (client) => client.on('error', ignore))
  }

  async destroy () {
    // Not awaited: a pool with a client checked out never ends.
    for (const pool of this.#pools) if (!pool.ending) pool.end()
    await this.stop()
    rmSync(this.folder, { recursive: true, force: true })
  }
}

export class PostgresServer extends Endpoint {
  #child
  #admin
  #databases = 0

  /** `settings` are those of postgresql.conf. */
  constructor (port, { settings = {}, binaries = postgresBinaries() } = {}) {
    super(port)
    this.binaries = binaries
    this.settings = { ...SETTINGS, port, ...settings }
    this.data = join(this.folder, 'data')
    execFileSync('cp', ['-Rp', template(binaries), this.data], { cwd: '/', ...ACCOUNT })
  }

  async start () {
    const { folder, env } = this.binaries
    const settings = Object.entries(this.settings).flatMap(([name, value]) => ['-c', `${name}=${value}`])
    this.#child = await launch(join(folder, 'postgres'), ['-D', this.data, ...settings], env, 'ready to accept')
    return this
  }

  /** Ends it as a crash would. `start` brings it back with what was committed, on the same port. */
  async stop () {
    await end(this.#child, 'SIGQUIT')
  }

  /** Runs one statement as the superuser. */
  admin (text, values) {
    this.#admin ??= this.pool({ user: 'postgres', database: 'postgres', max: 1 })
    return this.#admin.query(text, values)
  }

  /** Makes an empty database that `app` owns. Resolves to its name, for `pool` and `urlOf`. */
  async createDatabase () {
    const database = `app_${++this.#databases}`
    await this.admin(`CREATE DATABASE ${database} OWNER app`)
    return database
  }

  /** Runs a client program such as `psql` or `pg_dump`, and resolves to its output. */
  async run (program, args, input = '') {
    const { folder, env } = this.binaries
    const result = promisify(execFile)(join(folder, program), args, { env, maxBuffer: 2 ** 28 })
    // A program that reads no input may have ended already.
    result.child.stdin.on('error', () => {}).end(input)
    return (await result).stdout
  }
}

/** Pools by transaction. */
export class PgBouncer extends Endpoint {
  #child

  constructor (port, server) {
    super(port)
    writeFileSync(join(this.folder, 'users.txt'), '"app" ""\n')
    writeFileSync(join(this.folder, 'pgbouncer.ini'), [
      '[databases]',
      `* = host=127.0.0.1 port=${server.port}`,
      '[pgbouncer]',
      'listen_addr = 127.0.0.1',
      `listen_port = ${port}`,
      'unix_socket_dir =',
      'auth_type = trust',
      `auth_file = ${join(this.folder, 'users.txt')}`,
      'pool_mode = transaction',
      'default_pool_size = 3',
      'server_round_robin = 1',
      ''
    ].join('\n'))
  }

  async start () {
    const { command, env } = pgBouncerBinary()
    this.#child = await launch(command, [join(this.folder, 'pgbouncer.ini')], env, 'process up')
    return this
  }

  async stop () {
    await end(this.#child, 'SIGKILL')
  }
}

/** Starts a server that ends with the test `t`. Without `t`, the caller destroys it. */
export async function startPostgres (t, options) {
  const server = new PostgresServer(await freePort(), options)
  t?.teardown(() => server.destroy())
  return server.start()
}

/** Starts a PgBouncer in front of `server`, as `startPostgres` does. */
export async function startPgBouncer (t, server) {
  const bouncer = new PgBouncer(await freePort(), server)
  t?.teardown(() => bouncer.destroy())
  return bouncer.start()
}
