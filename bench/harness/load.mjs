// An HTTP load generator that costs far less than the server: requests are ready-made and pipelined, and responses are
// checked in the buffer that the kernel fills.
import { once } from 'node:events'
import { connect } from 'node:net'

const CONNECTIONS = 16
const PIPELINED = 8
const HEAD_ROOM = 1024
const PATIENCE = 10_000
const OK = Buffer.from('HTTP/1.1 200')
const HEAD_END = Buffer.from('\r\n\r\n')

class Connection {
  #filled = 0
  #parsed = 0
  #awaited = []
  #batch

  constructor (port, longestBody) {
    this.buffer = Buffer.alloc(PIPELINED * (longestBody + HEAD_ROOM))
    const onread = { buffer: () => this.buffer.subarray(this.#filled), callback: (length) => this.#receive(length) }
    this.socket = connect({ host: '127.0.0.1', port, noDelay: true, onread })
      .on('error', (error) => this.#batch?.reject(error))
      .on('close', () => this.#batch?.reject(new Error('the connection closed before the expected bodies came')))
  }

  send ({ requests, bodies }) {
    this.#awaited = [...bodies]
    this.socket.write(requests)
    return new Promise((resolve, reject) => { this.#batch = { resolve, reject } })
  }

  #receive (length) {
    const received = this.buffer.subarray(0, this.#filled += length)
    while (this.#awaited.length > 0) {
      const start = this.#parsed
      const bodyAt = received.indexOf(HEAD_END, start) + HEAD_END.length
      if (bodyAt < HEAD_END.length) return
      const end = bodyAt + this.#awaited[0].length
      const ok = OK.compare(received, start, start + OK.length) === 0
      if (ok && end > received.length) return
      if (!ok || this.#awaited.shift().compare(received, bodyAt, end) !== 0) {
        return this.#batch.reject(new Error(`a wrong response: ${received.toString('utf8', start, bodyAt + 200)}`))
      }
      this.#parsed = end
    }
    this.#filled = this.#parsed = 0
    this.#batch.resolve()
  }
}

/** Resolves to a function that asks for the pages, `{ path, body }`, in turn for some milliseconds, and counts the answers. */
export async function openLoad (port, pages) {
  const batches = Array.from({ length: Math.ceil(pages.length / PIPELINED) }, (_, batch) => {
    const some = Array.from({ length: PIPELINED }, (_, index) => pages[(batch * PIPELINED + index) % pages.length])
    return { requests: Buffer.from(some.map(({ path }) => `GET ${path} HTTP/1.1\r\nHost: localhost\r\n\r\n`).join('')), bodies: some.map(({ body }) => body) }
  })
  const longestBody = Math.max(...pages.map(({ body }) => body.length))
  const connections = Array.from({ length: CONNECTIONS }, () => new Connection(port, longestBody))
  await Promise.all(connections.map(({ socket }) => once(socket, 'connect')))
  let next = 0
  return async (milliseconds) => {
    const deadline = performance.now() + milliseconds
    const first = next
    const watchdog = setTimeout(() => connections.forEach(({ socket }) => socket.destroy()), milliseconds + PATIENCE)
    await Promise.all(connections.map(async (connection) => {
      while (performance.now() < deadline) await connection.send(batches[next++ % batches.length])
    })).finally(() => clearTimeout(watchdog))
    return (next - first) * PIPELINED
  }
}
