import { now } from '../../util/clock.js'
import { channels } from '../../util/diagnostics.js'
import { reasonOf } from '../../util/errors.js'
import type { Logger } from '../../data/store.js'

/** A fault that has not recurred for this long counts as over, so one that comes and goes cannot flood the log. */
const QUIET_PERIOD = 60_000

export const processLogger: Logger = {
  info () {},
  warn (_details, message) { process.emitWarning(message, 'FastifyAscWarning') }
}

const guarded = new WeakMap<Logger, Logger>()

/** What a logger throws must not stop a read. One logger stays one, so that layers log once to it. */
function guard (logger: Logger): Logger {
  const at = (level: keyof Logger) => (details: object, message: string): void => {
    try {
      logger[level](details, message)
    } catch {}
  }
  const safe = guarded.get(logger) ?? { info: at('info'), warn: at('warn') }
  guarded.set(logger, safe).set(safe, safe)
  return safe
}

/** One cache's faults. Each goes to `diagnostics_channel`; the log gets the first of a run. */
export class Faults {
  readonly logger: Logger
  private readonly lastSeen = new Map<string, number>()

  constructor (private readonly cache: string, private readonly namespace: string, logger: Logger) {
    this.logger = guard(logger)
  }

  report (what: string, error?: unknown, layer?: string): void {
    const { cache, namespace } = this
    const reason = error === undefined ? undefined : reasonOf(error)
    if (channels.fault.hasSubscribers) channels.fault.publish({ cache, namespace, layer, message: what, reason })
    const time = now()
    const last = this.lastSeen.get(what) ?? -Infinity
    this.lastSeen.set(what, time)
    if (time - last < QUIET_PERIOD) return
    this.logger.warn({ cache, namespace, layer }, this.prefixed(reason === undefined ? what : `${what}: ${reason}`))
  }

  /** For what is not going to pass by itself, such as a setting that is missing. It is reported once in all. */
  advise (what: string, layer?: string): void {
    if (!this.lastSeen.has(what)) this.report(what, undefined, layer)
  }

  /** Logs that the fault `what` is over, if it was reported. */
  resolve (what: string, message: string): void {
    const { cache, namespace } = this
    if (this.lastSeen.delete(what)) this.logger.info({ cache, namespace }, this.prefixed(message))
  }

  private prefixed (message: string): string {
    return `fastify-asc: cache ${JSON.stringify(this.cache)}: ${message}`
  }
}
