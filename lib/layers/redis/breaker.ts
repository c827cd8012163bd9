// The circuit breaker, which judges Redis's health.
//
//   healthy    everything is sent
//   refusing   Redis answers with errors (out of memory, a denied command): reads bypass it, invalidations are tried
//   silent     no connection or no answer: nothing is sent, and every call fails at once
//
// Only a probe leads back to healthy. The first connection is probed too, before anything is sent on it.
import { now } from '../../util/clock.js'
import { Deferred } from '../../util/deferred.js'
import { ignore } from '../../util/errors.js'
import type { Connection } from './connection.js'
import { Deadlines } from './deadlines.js'
import type { Endpoint, Socket } from './endpoint.js'
import type { Layout } from './keyspace.js'
import { probe } from './probe.js'
import { isReply, needsNewConnection, reasonFor } from './replies.js'

const PROBE_INTERVAL = 100
/** After this long without an answer, a socket may have died unseen: closed as idle, or while the process slept. */
const IDLE = 1000
/** With TLS, ioredis reports nothing for up to this many times as many round trips. */
const TLS_FACTOR = 4

export type Health = 'healthy' | 'refusing' | 'silent'

export interface BreakerEvents {
  /** Redis is bypassed from now on, or has gone from refusing to silent. */
  tripped (health: Health, fault: Error): void
  /** The log should hear of it. */
  sick (reason: string): void
  healthy (): void
}

/** The first connection, or the first try at replacing a lost one. Callers wait for it. */
interface Attempt {
  readonly ended: Deferred<void>
  readonly deadlines: Deadlines
}

export class Breaker {
  health: Health = 'healthy'
  fault = new Error('Redis is not connected')
  private attempt: Attempt | undefined
  private answeredAt = now()
  private reported = false
  private probes = 0
  private nextProbe: NodeJS.Timeout | undefined
  private readonly probeDeadlines: Deadlines
  private closed = false

  constructor (
    private readonly connection: Connection,
    private readonly endpoint: Endpoint,
    private readonly layout: Layout,
    private readonly timeout: number,
    private readonly events: BreakerEvents
  ) {
    this.probeDeadlines = new Deadlines(Math.max(1000, timeout), ignore)
    this.beginAttempt(endpoint.secure ? TLS_FACTOR * timeout : timeout)
  }

  /** While a connection is being made that is worth waiting for. Resolves however that ends. */
  get connecting (): Promise<void> | undefined {
    return this.attempt?.ended.promise
  }

  /** Redis that is out of memory refuses entries alone. Any other refusal may be holding back invalidations. */
  get takesInvalidations (): boolean {
    if (this.health === 'refusing') return /\bOOM\b/.test(this.fault.message)
    return this.health === 'healthy' && this.attempt === undefined
  }

  answered (): void {
    this.answeredAt = now()
  }

  /** A step of connecting has succeeded, so the next one gets a whole timeout. */
  progressed (): void {
    this.attempt?.deadlines.extend()
  }

  connected (): void {
    this.answered()
    this.progressed()
    this.probeAfter(this.attempt === undefined ? PROBE_INTERVAL : 0)
  }

  couldNotConnect (error: unknown): void {
    this.trip('silent', error)
    this.endAttempt()
  }

  /** A command has failed, or the connection has closed. */
  failed (error: unknown): void {
    if (this.health === 'silent') return
    const refused = isReply(error)
    if (!refused) this.beginAttempt(this.timeout)
    this.trip(refused ? 'refusing' : 'silent', error)
    // Servers close idle connections, which is no outage if the next one works. Sentinel closes them in a failover.
    const mayBeRoutine = !refused && now() - this.answeredAt > IDLE && !this.endpoint.sentinel
    if (!mayBeRoutine) this.report()
  }

  timedOut (error: Error): void {
    const mayBeDead = this.health !== 'silent' && now() - this.answeredAt > IDLE + this.timeout
    if (mayBeDead) this.beginAttempt(this.timeout)
    this.trip('silent', error)
    this.report()
    if (mayBeDead) this.connection.restart(error)
  }

  close (): void {
    this.trip('silent', new Error('the layer is closed'))
    this.closed = true
    clearTimeout(this.nextProbe)
    this.probeDeadlines.rejectAll(this.fault)
    this.endAttempt()
  }

  private trip (health: 'refusing' | 'silent', error: unknown): void {
    if (this.health === 'silent') return
    if (this.health === 'healthy' || this.attempt !== undefined) {
      this.probeAfter(this.attempt === undefined ? PROBE_INTERVAL : 0)
    }
    this.become(health, error)
  }

  private become (health: 'refusing' | 'silent', error: unknown): void {
    const changed = health !== this.health
    this.health = health
    // A new error, because that of ioredis carries the command's arguments.
    this.fault = new Error(reasonFor(error))
    if (changed) this.events.tripped(health, this.fault)
  }

  private report (): void {
    if (this.reported || this.closed || this.health === 'healthy') return
    this.reported = true
    this.events.sick(this.fault.message)
  }

  private beginAttempt (limit: number): void {
    if (this.attempt !== undefined) return
    const deadlines = new Deadlines(limit, (error) => this.couldNotConnect(error))
    this.attempt = { ended: new Deferred(), deadlines }
    deadlines.watch(this.attempt.ended.promise).catch(ignore)
  }

  private endAttempt (): void {
    this.attempt?.ended.resolve()
    this.attempt?.deadlines.rejectAll(this.fault)
    this.attempt = undefined
    this.report()
  }

  /** The verdict of any probe that is under way no longer counts. */
  private probeAfter (delay: number): void {
    const serial = ++this.probes
    clearTimeout(this.nextProbe)
    if (delay === 0) queueMicrotask(() => this.probeNow(serial))
    else this.nextProbe = setTimeout(() => this.probeNow(serial), delay)
  }

  /** Without a socket there is nothing to do until `connected`. */
  private probeNow (serial: number): void {
    const { socket } = this.connection
    const counts = (): boolean => serial === this.probes && this.connection.socket === socket && !this.closed
    if (socket === undefined || !counts()) return
    const startedAt = now()
    this.probeDeadlines.watch(this.probeOn(socket)).then(
      () => { if (counts()) this.probePassed(now() - startedAt) },
      (error: unknown) => { if (counts()) this.probeFailed(error) }
    )
  }

  /** A user without channels can still keep entries, so PUBLISH is tried only once it has been refused. */
  private probeOn (socket: Socket): Promise<void> {
    return probe(socket, this.layout, this.fault.message.includes('PUBLISH'))
  }

  private probePassed (took: number): void {
    this.answered()
    if (took > this.timeout && this.attempt === undefined) return this.probeAfter(PROBE_INTERVAL)
    this.health = 'healthy'
    this.reported = false
    this.endAttempt()
    this.events.healthy()
  }

  private probeFailed (error: unknown): void {
    if (reasonFor(error).startsWith('MOVED ') && this.endpoint.switchToCluster()) {
      this.progressed()
      return this.connection.reopen()
    }
    const stuck = needsNewConnection(error)
    this.become(stuck ? 'silent' : 'refusing', error)
    if (isReply(error)) this.endAttempt()
    if (stuck) this.connection.restart(error)
    else this.probeAfter(PROBE_INTERVAL)
  }
}
