// Runs scripts, and tells the circuit breaker how that goes.
import { ignore } from '../../util/errors.js'
import { Throttle } from '../../util/throttle.js'
import { Breaker } from './breaker.js'
import { Connection, patienceFor } from './connection.js'
import { Deadlines } from './deadlines.js'
import type { Argument, Endpoint, Socket } from './endpoint.js'
import type { Layout } from './keyspace.js'
import { isReply, reasonFor } from './replies.js'
import { sendHash, sendSource, type Script } from './scripts.js'
import { Inflow } from './traffic.js'
import { LARGE, Uploads } from './uploads.js'

/** A burst beyond this waits here, where its timeout has not begun, so that a healthy Redis does not look slow. */
const MAX_UNANSWERED = 500

export interface CommandEvents {
  disconnected (error: unknown): void
  bypassed (): void
  sick (reason: string): void
  healthy (): void
}

export class Commands {
  readonly breaker: Breaker
  private readonly connection: Connection
  private readonly deadlines: Deadlines
  private readonly uploads: Uploads
  private readonly throttle = new Throttle(MAX_UNANSWERED)
  /** The scripts that the present socket has sent in full. */
  private sent = new Set<Script>()

  constructor (endpoint: Endpoint, layout: Layout, timeout: number, events: CommandEvents) {
    const inflow = new Inflow()
    this.uploads = new Uploads(endpoint, patienceFor(timeout))
    this.deadlines = new Deadlines(
      timeout,
      (error) => this.breaker.timedOut(error),
      () => inflow.millisecondsEarned(this.connection.socket)
    )
    this.connection = new Connection(endpoint, patienceFor(timeout), {
      progress: () => this.breaker.progressed(),
      up: () => {
        this.sent = new Set()
        this.breaker.connected()
      },
      down: (error, wasUp) => {
        if (wasUp) this.breaker.failed(new Error(reasonFor(error)))
        else this.breaker.couldNotConnect(error)
        events.disconnected(error)
      }
    })
    this.breaker = new Breaker(this.connection, endpoint, layout, timeout, {
      tripped: (health, fault) => {
        if (health === 'silent') {
          this.deadlines.rejectAll(fault)
          this.uploads.abandon(fault)
        }
        events.bypassed()
      },
      sick: events.sick,
      healthy: events.healthy
    })
  }

  async run (script: Script, keys: readonly string[], args: readonly Argument[]): Promise<unknown> {
    const { breaker } = this
    const turn = this.throttle.enter()
    if (turn !== undefined) await turn
    try {
      const { socket } = this.connection
      if (socket === undefined || breaker.health === 'silent') throw breaker.fault
      const reply = await this.deadlines.watch(this.send(socket, script, keys, args))
      breaker.answered()
      return reply
    } catch (error) {
      breaker.failed(error)
      throw breaker.fault
    } finally {
      this.throttle.leave()
    }
  }

  /** Runs a script that invalidates. That is safe to repeat, so it gets a second try if the connection was lost. */
  async deliver (script: Script, keys: readonly string[], args: readonly Argument[]): Promise<unknown> {
    try {
      return await this.run(script, keys, args)
    } catch (error) {
      const { connecting } = this.breaker
      if (connecting === undefined) throw error
      await connecting
      return await this.run(script, keys, args)
    }
  }

  /** Runs a script that carries this many bytes, and whose order among the others does not matter. */
  upload (script: Script, keys: readonly string[], args: readonly Argument[], bytes: number): Promise<unknown> {
    if (bytes < LARGE || this.breaker.health === 'silent') return this.run(script, keys, args)
    return this.uploads.run((socket) => sendSource(socket, script, keys, args), bytes).catch((error: unknown) => {
      if (isReply(error)) this.breaker.failed(error)
      throw new Error(reasonFor(error))
    })
  }

  /** Sends a script whatever Redis's health, behind the commands that it may yet run, and does not wait. */
  post (script: Script, keys: readonly string[], args: readonly Argument[]): void {
    const { socket } = this.connection
    if (socket !== undefined) sendSource(socket, script, keys, args).catch(ignore)
  }

  close (): void {
    this.breaker.close()
    this.connection.close()
  }

  private send (socket: Socket, script: Script, keys: readonly string[], args: readonly Argument[]): Promise<unknown> {
    if (!this.sent.has(script)) {
      this.sent.add(script)
      return sendSource(socket, script, keys, args)
    }
    return sendHash(socket, script, keys, args).catch((error: unknown) => {
      const isForgotten = reasonFor(error).startsWith('NOSCRIPT')
      if (isForgotten && this.breaker.health !== 'silent') return sendSource(socket, script, keys, args)
      throw error
    })
  }
}
