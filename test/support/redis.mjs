// A real redis-server on a free loopback port.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { Redis } from 'ioredis'
import { redisBinary } from './redis-binary.mjs'

/** Options for a `redisLayer` whose limits are not the subject, so that a busy machine does not trip them. */
export const PATIENT = { timeout: '30s', maxLag: '60s' }

const running = new Set()
process.on('exit', () => running.forEach((child) => child.kill('SIGKILL')))

/**
 * Below the range that the kernel hands to outgoing connections, so that a stopped server finds its port free again.
 */
export async function freePort () {
  while (true) {
    const port = 10_000 + Math.floor(Math.random() * 22_000)
    const server = createServer().listen(port, '127.0.0.1')
    if (await once(server, 'listening').then(() => true, () => false)) {
      await new Promise((resolve) => server.close(resolve))
      return port
    }
  }
}

export class RedisServer {
  #child
  #clients = []

  /** `config` is lines of redis.conf; `args` come after it on the command line. */
  constructor (port, { config = [], args = [] } = {}) {
    this.port = port
    this.url = `redis://127.0.0.1:${port}`
    this.folder = mkdtempSync(join(tmpdir(), 'asc-redis-'))
    this.args = args
    writeFileSync(
      join(this.folder, 'redis.conf'),
      [`port ${port}`, 'bind 127.0.0.1', `dir ${this.folder}`, ...config, ''].join('\n')
    )
  }

  async start () {
    const { command, env } = redisBinary()
    const persistence = this.args.includes('--sentinel') ? [] : ['--save', '']
    const child = this.#child = spawn(command, [join(this.folder, 'redis.conf'), ...persistence, ...this.args], {
      env,
      stdio: ['ignore', 'pipe', 'inherit']
    })
    running.add(child)
    let log = ''
    await new Promise((resolve, reject) => {
      child.stdout.on('data', (chunk) => {
        if (/Ready to accept connections|Sentinel ID is/.test(log = log.slice(-2000) + chunk)) resolve()
      })
      child.on('error', reject).on('exit', () => running.delete(child))
      child.on('close', () => reject(new Error(`redis-server ended:\n${log}`)))
    })
    return this
  }

  /** Kills it. `start` brings it back empty, on the same port. */
  async stop () {
    if (!running.has(this.#child)) return
    this.#child.kill('SIGKILL')
    await once(this.#child, 'exit')
  }

  freeze () {
    this.#child.kill('SIGSTOP')
  }

  thaw () {
    this.#child.kill('SIGCONT')
  }

  /** An ioredis client at its defaults, which is disconnected with the server. */
  client (options = {}, Client = Redis) {
    const client = new Client({ host: '127.0.0.1', port: this.port, ...options }).on('error', () => {})
    this.#clients.push(client)
    return client
  }

  async destroy () {
    for (const client of this.#clients) client.disconnect()
    await this.stop()
    rmSync(this.folder, { recursive: true, force: true })
  }
}

/** Starts a server that ends with the test `t`. Without `t`, the caller destroys it. */
export async function startRedis (t, options) {
  const server = new RedisServer(await freePort(), options)
  try {
    await server.start()
  } catch (error) {
    await server.destroy()
    // Another process can take a port between the look and the start.
    if (/Address already in use/.test(error.message)) return await startRedis(t, options)
    throw error
  }
  t?.teardown(() => server.destroy())
  return server
}
