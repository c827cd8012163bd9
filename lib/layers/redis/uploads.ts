// Large writes go over a connection of their own, which is open only while there are any.
//
// Buffers hide how far a write has got, so nothing can tell a slow upload from a frozen Redis. Here it holds up no
// other command, and the renewals of its leases on the main connection show whether Redis is alive.
import { within } from '../../util/clock.js'
import { Deferred } from '../../util/deferred.js'
import { Connection } from './connection.js'
import type { Endpoint, Socket } from './endpoint.js'
import { SLOWEST_LINK } from './traffic.js'

/** From this many bytes, a write is large. */
export const LARGE = 2 ** 17
const CLOSE_AFTER = 10_000

export class Uploads {
  private lane: { readonly connection: Connection, readonly socket: Promise<Socket> } | undefined
  private readonly pending = new Set<Deferred<unknown>>()
  private pendingBytes = 0
  private closing: NodeJS.Timeout | undefined

  constructor (private readonly endpoint: Endpoint, private readonly patience: number) {}

  async run (send: (socket: Socket) => Promise<unknown>, bytes: number): Promise<unknown> {
    const reply = new Deferred<unknown>()
    clearTimeout(this.closing)
    this.pending.add(reply)
    this.pendingBytes += bytes
    const limit = Math.ceil(this.patience + this.pendingBytes / SLOWEST_LINK)
    this.socket().then(send).then(reply.resolve, reply.reject)
    try {
      return await within(limit, reply.promise, () => {
        const error = new Error(`a write of ${bytes} bytes got no answer within ${limit} ms`)
        this.abandon(error)
        throw error
      })
    } finally {
      this.pending.delete(reply)
      this.pendingBytes -= bytes
      if (this.pending.size === 0) this.closing = setTimeout(() => this.abandon(undefined), CLOSE_AFTER).unref()
    }
  }

  /** Closes the connection, and fails what is on it. */
  abandon (error: unknown): void {
    this.lane?.connection.close()
    this.lane = undefined
    for (const reply of this.pending) reply.reject(error)
  }

  private socket (): Promise<Socket> {
    if (this.lane !== undefined) return this.lane.socket
    const socket = new Deferred<Socket>()
    const connection = new Connection(this.endpoint, this.patience, {
      up: socket.resolve,
      down: (error) => this.abandon(error)
    })
    this.lane = { connection, socket: socket.promise }
    return socket.promise
  }
}
