// Whatever is measured has a process of its own, so that no contender shapes another's heap or compiled code.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { availableParallelism } from 'node:os'
import { fileURLToPath } from 'node:url'
import { startRedis } from '../../test/support/redis.mjs'
import { pinned } from './cores.mjs'

const CALL_LIMIT = 120_000
const SERVE = fileURLToPath(new URL('serve.mjs', import.meta.url))
/** V8 takes a process that waits for its turn for an idle one, and would throw its compiled code away. */
const FLAGS = ['--expose-gc', '--no-memory-reducer']
const children = new Set()
const cleanUps = []
let node = process.execPath
process.on('exit', () => children.forEach((child) => child.kill('SIGKILL')))

/** Sets the Node binary that workers run on. */
export function useNode (binary) {
  node = binary
}

export class Worker {
  #child
  #calls = new Map()
  #serial = 0

  /** `name` is a module in bench/workers, whose exports `call` runs. `role` pins it to a core. */
  constructor (name, { role, binary = node } = {}) {
    const [command, ...args] = pinned(role, [binary, ...process.execArgv, ...FLAGS, SERVE, name])
    const child = this.#child = spawn(command, args, { stdio: ['ignore', 'inherit', 'inherit', 'ipc'] })
    children.add(child)
    child.on('message', ({ serial, error, result }) => this.#calls.get(serial)(error, result))
    child.on('exit', () => {
      children.delete(child)
      this.#calls.forEach((settle) => settle('the process ended'))
    })
  }

  call (method, ...args) {
    return new Promise((resolve, reject) => {
      const serial = this.#serial++
      const timer = setTimeout(() => this.stop(), CALL_LIMIT)
      this.#calls.set(serial, (error, result) => {
        clearTimeout(timer)
        this.#calls.delete(serial)
        if (error === undefined) resolve(result)
        else reject(new Error(`${method}(${JSON.stringify(args).slice(1, -1)}): ${error}`))
      })
      this.#child.send({ serial, method, args })
    })
  }

  stop () {
    return kill(this.#child)
  }
}

async function kill (child) {
  if (children.has(child) && child.kill('SIGKILL')) await once(child, 'exit')
}

/** One call in a new process. */
export async function inWorker (name, method, ...args) {
  const worker = new Worker(name)
  return await worker.call(method, ...args).finally(() => worker.stop())
}

/** Maps `items` with as many at once as there are cores. Only for figures that are no timings. */
export async function onAllCores (items, measure) {
  const results = []
  const waiting = items.entries()
  await Promise.all(Array.from({ length: availableParallelism() }, async () => {
    for (const [index, item] of waiting) results[index] = await measure(item)
  }))
  return results
}

export function atStop (cleanUp) {
  cleanUps.push(cleanUp)
}

/** A real redis-server on loopback, until `stopAll`. */
export function openRedis () {
  return startRedis({ teardown: atStop })
}

/** The microseconds of CPU that the Redis server of `client` has used. */
export async function redisCpu (client) {
  const spans = (await client.info('cpu')).matchAll(/used_cpu_(?:sys|user):(\S+)/g)
  return [...spans].reduce((sum, [, seconds]) => sum + 1e6 * seconds, 0)
}

export async function stopAll () {
  await Promise.all([...children].map(kill))
  for (const cleanUp of cleanUps.splice(0).reverse()) await cleanUp()
}
