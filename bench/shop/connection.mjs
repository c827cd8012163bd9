// An HTTP connection with one request at a time. It costs far less than Node's client, which matters because the load
// shares its cores with the servers.
import { connect } from 'node:net'

/** The body that starts at `from`, or `undefined` while some of it has yet to arrive. */
function readBody (bytes, from, head) {
  const length = /\r\ncontent-length: (\d+)/i.exec(head)?.[1]
  if (length !== undefined) return bytes.length < from + Number(length) ? undefined : bytes.subarray(from)
  const chunks = []
  for (let at = from; ;) {
    const lineEnd = bytes.indexOf('\r\n', at)
    if (lineEnd === -1) return undefined
    const size = parseInt(bytes.toString('latin1', at, lineEnd), 16)
    at = lineEnd + 2 + size + 2
    if (at > bytes.length) return undefined
    if (size === 0) return Buffer.concat(chunks)
    chunks.push(bytes.subarray(lineEnd + 2, at - 2))
  }
}

export class Connection {
  #socket
  #received
  #waiting

  constructor (port) {
    this.#socket = connect({ host: '127.0.0.1', port, noDelay: true })
      .on('data', (chunk) => this.#receive(chunk))
      .on('error', (error) => this.#waiting?.reject(error))
      .on('close', () => this.#waiting?.reject(new Error('the connection closed')))
  }

  /** Sends a whole request, and resolves to the response's `head`, as text, and its `body`. */
  send (request) {
    this.#received = undefined
    this.#socket.write(request)
    return new Promise((resolve, reject) => { this.#waiting = { resolve, reject } })
  }

  #receive (chunk) {
    const bytes = this.#received = this.#received === undefined ? chunk : Buffer.concat([this.#received, chunk])
    const headEnd = bytes.indexOf('\r\n\r\n')
    if (headEnd === -1) return
    const head = bytes.toString('latin1', 0, headEnd)
    const body = readBody(bytes, headEnd + 4, head)
    if (body !== undefined) this.#waiting.resolve({ head, body })
  }
}
