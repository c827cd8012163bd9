import { now } from './clock.js'
import { channels } from './diagnostics.js'
import { reasonOf } from './errors.js'
import type { Logger } from './store.js'

/** A fault that has not recurred for this long counts as over, so one that comes and goes cannot flood the log. */
const QUIET_PERIOD = 60_000

export const processLogger: Logger = {
  info () {},
  warn (_details, message) { process.emitWarning(message, 'FastifyAscWarning') }
}

/** One cache's faults. Each goes to `diagnostics_channel`; the log gets the first of a run. */
export class Faults {
  private readonly lastSeen = new Map<string, number>()

  constructor (private readonly cache: string, private readonly namespace: string, readonly logger: Logger) {}

  report (what: string, error?: unknown, layer?: string): void {
    const { cache, namespace } = this
    const reason = error === undefined ? undefined : reasonOf(error)
    if (channels.fault.hasSubscribers) channels.fault.publish({ cache, namespace, layer, message: what, reason })
    const time = now()
    const last = this.lastSeen.get(what) ?? -Infinity
    this.lastSeen.set(what, time)
    if (time - last < QUIET_PERIOD) return
    this.log('warn', { cache, namespace, layer }, `fastify-asc: cache ${JSON.stringify(cache)}: ${what}${reason === undefined ? '' : `: ${reason}`}`)
  }

  /** Logs that the fault `what` is over, if it was reported. */
  resolve (what: string, message: string): void {
    if (this.lastSeen.delete(what)) this.log('info', { cache: this.cache, namespace: this.namespace }, `fastify-asc: cache ${JSON.stringify(this.cache)}: ${message}`)
  }

  private log (level: keyof Logger, details: object, message: string): void {
    try {
      this.logger[level](details, message)
    } catch {
      // There is nowhere left to report it, and the read must go on.
    }
  }
}
