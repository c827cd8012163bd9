// One instance's way to its Redis servers: a TCP proxy before each, which records commands and holds traffic back.
import { once } from 'node:events'
import { connect, createServer } from 'node:net'

/** Splits the whole commands off the front of `text`. Returns them, as lists of words, and the rest. */
function parseCommands (text) {
  const commands = []
  for (let at = 0; ;) {
    const start = at
    const length = () => {
      const end = text.indexOf('\r\n', at)
      const number = end < 0 ? NaN : Number(text.slice(at + 1, end))
      at = end + 2
      return number
    }
    const words = []
    const count = length()
    while (words.length < count) {
      const size = length()
      if (!(at + size + 2 <= text.length)) break
      words.push(text.slice(at, at + size))
      at += size + 2
    }
    if (words.length !== count) return [commands, text.slice(start)]
    commands.push(words)
  }
}

/** A network to one server that closes with the test, and the URL that leads through it. */
export async function openNetwork (t, server) {
  const network = await new Network({ record: false }).open([server])
  t.teardown(() => network.close())
  return { network, url: `redis://127.0.0.1:${network.routes[0][1]}` }
}

export class Network {
  /** The commands that the instance has sent, if `record` is set. */
  commands = []
  #ports = new Map()
  #listeners = []
  #links = new Set()
  #stalls = new Set()

  constructor ({ record = true } = {}) {
    this.record = record
  }

  async open (servers) {
    for (const { port } of servers) {
      const listener = createServer({ allowHalfOpen: true, noDelay: true }, (client) => this.#accept(client, port))
        .listen(0, '127.0.0.1')
      await once(listener, 'listening')
      this.#listeners.push(listener)
      this.#ports.set(port, listener.address().port)
    }
    return this
  }

  /** Pairs of a server's port and the port that leads to it. */
  get routes () {
    return [...this.#ports]
  }

  /**
   * Holds back one direction of a connection, its end included, from the first chunk for which `rule` is true. The rule
   * gets `{ port, toRedis, subscriber, text }`. `release` delivers what was held, and `discard` loses it.
   */
  stall (rule) {
    const stall = { rule, pipes: new Set() }
    const end = (deliver) => {
      this.#stalls.delete(stall)
      for (const pipe of stall.pipes) {
        if (deliver) pipe.held?.forEach((step) => step())
        pipe.held = undefined
      }
      stall.pipes.clear()
    }
    this.#stalls.add(stall)
    return { caught: () => stall.pipes.size > 0, release: () => end(true), discard: () => end(false) }
  }

  /** Breaks the connections for which `rule` is true. It gets `{ port, subscriber }`. */
  cut (rule = () => true) {
    for (const link of this.#links) if (rule(link)) link.sockets.forEach((socket) => socket.destroy())
  }

  close () {
    this.cut()
    for (const listener of this.#listeners) listener.close()
  }

  #accept (client, port) {
    const redis = connect({ host: '127.0.0.1', port, allowHalfOpen: true, noDelay: true })
    const link = { port, sockets: [client, redis], subscriber: false }
    this.#links.add(link)
    Promise.all(link.sockets.map((socket) => new Promise((resolve) => socket.on('close', resolve))))
      .then(() => this.#links.delete(link))
    let unparsed = ''
    client.on('data', (chunk) => {
      link.subscriber ||= chunk.includes('\r\nsubscribe\r\n')
      if (!this.record) return
      const [commands, rest] = parseCommands(unparsed + chunk.toString('latin1'))
      unparsed = rest
      for (const command of commands) this.commands.push(command)
    })
    this.#pipe(link, client, redis, true)
    this.#pipe(link, redis, client, false)
  }

  #pipe (link, from, to, toRedis) {
    const pipe = { held: undefined }
    const pass = (step) => pipe.held === undefined ? step() : pipe.held.push(step)
    from.on('data', (chunk) => {
      for (const stall of this.#stalls) {
        const seen = { port: link.port, toRedis, subscriber: link.subscriber, text: chunk.toString('latin1') }
        if (pipe.held !== undefined || !stall.rule(seen)) continue
        pipe.held = []
        stall.pipes.add(pipe)
      }
      pass(() => to.write(chunk))
    })
    for (const event of ['end', 'error']) from.on(event, () => pass(() => to.end()))
  }
}
