import type { Endpoint, Socket } from './endpoint.js'

const FIRST_PAUSE = 50
const LONGEST_PAUSE = 500

export interface ConnectionEvents {
  /** Runs on each new socket before it counts as up. */
  prepare? (socket: Socket): Promise<unknown>
  /** The server has been reached, but the socket is not ready yet. */
  progress? (): void
  up (socket: Socket): void
  down (error: unknown, wasUp: boolean): void
}

/** How long connecting may take. Reads do not wait that long. */
export function patienceFor (timeout: number): number {
  return Math.max(2000, 8 * timeout)
}

/** Keeps one socket to Redis. One that fails is thrown away with all that was queued on it, and a new one is made. */
export class Connection {
  /** Set while the connection is up. */
  socket: Socket | undefined
  private attempt: Socket | undefined
  private pause = FIRST_PAUSE
  private timer: NodeJS.Timeout | undefined

  constructor (
    private readonly endpoint: Endpoint,
    private readonly patience: number,
    private readonly events: ConnectionEvents
  ) {
    this.connect()
  }

  /** Gives up on the present socket and makes another. */
  restart (error: unknown): void {
    const wasUp = this.socket !== undefined
    this.close()
    this.timer = setTimeout(() => this.connect(), this.pause * (0.5 + Math.random() / 2))
    this.pause = Math.min(2 * this.pause, LONGEST_PAUSE)
    this.events.down(error, wasUp)
  }

  /** Makes another socket at once, and not because of a fault. */
  reopen (): void {
    this.close()
    this.connect()
  }

  close (): void {
    const { attempt } = this
    clearTimeout(this.timer)
    this.socket = this.attempt = undefined
    attempt?.disconnect()
  }

  private connect (): void {
    const socket = this.attempt = this.endpoint.open(this.patience)
    // ioredis rejects with "Connection is closed", and gives the reason to its error listeners.
    let reason: unknown
    const lost = (error: unknown): void => { if (this.attempt === socket) this.restart(reason ?? error) }
    socket.on('connect', () => { if (this.attempt === socket) this.events.progress?.() })
    socket.on('error', (error) => { reason ??= error })
    socket.on('node error', (error) => { reason ??= error })
    socket.on('end', () => {
      // One that was given up while connecting may have gone on to subscribe to its sentinels.
      if (this.attempt !== socket) socket.disconnect()
      lost(new Error('the connection was closed'))
    })
    this.timer = setTimeout(() => lost(new Error(`no connection within ${this.patience} ms`)), this.patience)
    socket.connect().then(() => this.events.prepare?.(socket)).then(() => {
      if (this.attempt !== socket) return socket.disconnect()
      // A refused SELECT leaves the socket usable, on the wrong database.
      if (reason instanceof Error && /DB index|SELECT/i.test(reason.message)) return lost(reason)
      clearTimeout(this.timer)
      reason = undefined
      this.socket = socket
      this.pause = FIRST_PAUSE
      this.events.up(socket)
    }, lost)
  }
}
