// Runs scripts, and judges Redis's health by how that goes.
//
//   healthy    everything is sent
//   refusing   Redis answers with errors (out of memory, read-only): reads pass it by, invalidations are still tried
//   silent     no connection or no answer: nothing is sent, and every call fails at once
//
// Only a probe leads back to healthy.
import { now } from '../../util/clock.js'
import { Deferred } from '../../util/deferred.js'
import { ignore } from '../../util/errors.js'
import { reasonFor, type Endpoint, type Socket } from './client.js'
import { Connection } from './connection.js'
import { Deadlines } from './deadlines.js'
import { PROBE, type Script } from './scripts.js'
import { Throttle } from '../../util/throttle.js'

export type Argument = string | number | Buffer

const PROBE_INTERVAL = 100
/** A burst beyond this waits here, where its timeout has not begun, so that it cannot make a healthy Redis look slow. */
const MAX_UNANSWERED = 500

export interface HealthEvents {
  connected (): void
  disconnected (error: unknown): void
  sick (reason: string): void
  recovered (): void
}

export class Commands {
  health: 'healthy' | 'refusing' | 'silent' = 'healthy'
  private readonly connection: Connection
  private readonly deadlines: Deadlines
  private readonly throttle = new Throttle(MAX_UNANSWERED)
  private readonly firstConnection = new Deferred<void>()
  /** The scripts that the present socket has sent in full. */
  private sent = new Set<Script>()
  private fault = new Error('Redis is not connected')
  private probing: NodeJS.Timeout | undefined
  private closed = false

  /** `probeKeys` has a key on each server. */
  constructor (endpoint: Endpoint, private readonly timeout: number, private readonly probeKeys: readonly string[][], private readonly events: HealthEvents) {
    this.deadlines = new Deadlines(timeout, (error) => this.sicken('silent', error))
    this.connection = new Connection(endpoint, patienceFor(timeout), {
      up: () => {
        this.sent = new Set()
        this.firstConnection.resolve()
        events.connected()
      },
      down: (error) => {
        this.sicken('silent', error)
        events.disconnected(error)
      }
    })
  }

  get connected (): boolean {
    return this.connection.socket !== undefined && this.health !== 'silent'
  }

  /** Resolves once Redis is connected or counts as sick. */
  async ready (): Promise<void> {
    await this.deadlines.watch(this.firstConnection.promise).catch(ignore)
  }

  async run (script: Script, keys: readonly string[], args: readonly Argument[]): Promise<unknown> {
    const turn = this.throttle.enter()
    if (turn !== undefined) await turn
    try {
      const { socket } = this.connection
      if (socket === undefined || this.health === 'silent') throw this.fault
      return await this.deadlines.watch(this.send(socket, script, keys, args))
    } catch (error) {
      this.sicken(isReply(error) ? 'refusing' : 'silent', error)
      throw this.fault
    } finally {
      this.throttle.leave()
    }
  }

  upload (script: Script, keys: readonly string[], args: readonly Argument[], _bytes: number): Promise<unknown> {
    return this.run(script, keys, args)
  }

  /** Runs a script that invalidates. */
  deliver (script: Script, keys: readonly string[], args: readonly Argument[]): Promise<unknown> {
    return this.run(script, keys, args)
  }

  /** Sends a script whatever Redis's health, behind the commands that it may yet run, and does not wait for the answer. */
  post (script: Script, keys: readonly string[], args: readonly Argument[]): void {
    const { socket } = this.connection
    if (socket !== undefined) evaluate(socket, script, keys, args).catch(ignore)
  }

  close (): void {
    this.closed = true
    this.health = 'silent'
    this.fault = new Error('the layer is closed')
    clearTimeout(this.probing)
    this.connection.close()
    this.deadlines.rejectAll(this.fault)
  }

  private send (socket: Socket, script: Script, keys: readonly string[], args: readonly Argument[]): Promise<unknown> {
    if (!this.sent.has(script)) {
      this.sent.add(script)
      return evaluate(socket, script, keys, args)
    }
    return socket.callBuffer('evalsha', [script.sha, keys.length, ...keys, ...args]).catch((error: unknown) => {
      if (reasonFor(error).startsWith('NOSCRIPT') && this.health !== 'silent') return evaluate(socket, script, keys, args)
      throw error
    })
  }

  private sicken (health: 'refusing' | 'silent', error: unknown): void {
    if (this.closed || this.health === 'silent') return
    const was = this.health
    this.health = health
    // A new error, because that of ioredis carries the command's arguments.
    this.fault = new Error(reasonFor(error))
    if (health === 'silent') this.deadlines.rejectAll(this.fault)
    if (was !== 'healthy') return
    this.events.sick(this.fault.message)
    this.probeLater()
  }

  private probeLater (): void {
    this.probing = setTimeout(async () => {
      const health = await this.probe()
      if (this.closed) return
      this.health = health
      if (health === 'healthy') this.events.recovered()
      else this.probeLater()
    }, PROBE_INTERVAL)
  }

  private async probe (): Promise<Commands['health']> {
    const { socket } = this.connection
    if (socket === undefined) return 'silent'
    const startedAt = now()
    try {
      await new Promise((resolve, reject) => {
        this.probing = setTimeout(() => reject(new Error('no answer to a probe')), Math.max(1000, this.timeout))
        Promise.all(this.probeKeys.map((keys) => evaluate(socket, PROBE, keys, ['']))).then(resolve, reject)
      })
      return this.connection.socket === socket && now() - startedAt <= this.timeout ? 'healthy' : 'silent'
    } catch (error) {
      // After a failover this socket leads to a replica, or nowhere, and a new one finds the master.
      const stuck = !isReply(error) || reasonFor(error).includes('READONLY')
      if (stuck && !this.closed && this.connection.socket === socket) this.connection.restart(error)
      return stuck ? 'silent' : 'refusing'
    } finally {
      clearTimeout(this.probing)
    }
  }
}

/** How long connecting may take. Reads do not wait that long. */
export function patienceFor (timeout: number): number {
  return Math.max(2000, 8 * timeout)
}

function evaluate (socket: Socket, script: Script, keys: readonly string[], args: readonly Argument[]): Promise<unknown> {
  return socket.callBuffer('eval', [script.source, keys.length, ...keys, ...args])
}

function isReply (error: unknown): boolean {
  return error instanceof Error && error.name === 'ReplyError'
}
