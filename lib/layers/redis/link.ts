// One layer's connection to Redis, shared by all the caches that use the layer, and open while any of them is.
import type { Logger } from '../../data/store.js'
import { within } from '../../util/clock.js'
import { Deferred } from '../../util/deferred.js'
import { channels } from '../../util/diagnostics.js'
import { ignore } from '../../util/errors.js'
import { Bus } from './bus.js'
import { Commands } from './commands.js'
import { patienceFor } from './connection.js'
import type { Endpoint } from './endpoint.js'
import type { Codec } from './format.js'
import { Heartbeat } from './heartbeat.js'
import { Layout } from './keyspace.js'
import type { Notice } from './messages.js'
import { Outages } from './outages.js'
import { Waiters } from './waiters.js'

export interface LinkSettings {
  readonly name: string
  readonly endpoint: Endpoint
  /** With the client's `keyPrefix` before it. */
  readonly prefix: string
  /** Equal for layers that keep their entries in the same place. */
  readonly location: string
  readonly timeout: number
  readonly maxLag: number
  readonly codec: Codec | undefined
}

export interface Listener {
  readonly logger: Logger
  notice (notice: Notice): void
  missed (): void
}

export class Link {
  readonly commands: Commands
  readonly bus: Bus
  readonly heartbeat: Heartbeat
  readonly waiters = new Waiters()
  readonly listeners = new Set<Listener>()
  readonly layout: Layout
  /** Resolves when the link is up and listening, or once a step towards that has failed or timed out. */
  readonly ready: Promise<unknown>
  private readonly outages: Outages
  /** Resolves at the first echo, or the first failure. */
  private readonly settled = new Deferred<void>()

  constructor (readonly settings: LinkSettings) {
    const { endpoint, prefix, timeout, maxLag } = settings
    this.layout = new Layout(prefix, endpoint.database, endpoint.sharded)
    this.outages = new Outages(
      { sick: () => this.commands.breaker.health !== 'healthy', deafness: () => this.bus.deafness },
      (level, message) => this.log(level, message)
    )
    this.commands = new Commands(endpoint, this.layout, timeout, {
      disconnected: (error) => {
        this.bus.commandsReconnect()
        // While a whole Cluster is down, ioredis would resubscribe without a pause, and never say that it has failed.
        if (endpoint.cluster) this.bus.resubscribe(error)
      },
      bypassed: () => {
        this.waiters.wakeAll()
        this.settled.resolve()
      },
      sick: (reason) => this.outages.sick(reason),
      healthy: () => this.heartbeat.send()
    })
    this.bus = new Bus(endpoint, this.layout.channel, patienceFor(timeout), {
      subscribed: () => this.heartbeat.send(),
      notice: (notice) => this.listeners.forEach((listener) => listener.notice(notice)),
      missed: () => {
        this.listeners.forEach((listener) => listener.missed())
        this.waiters.wakeAll()
      },
      echoed: (sentAt) => {
        this.heartbeat.echoed(sentAt)
        this.settled.resolve()
      },
      wake: (key, released) => this.waiters.wake(key, released),
      deaf: (reason) => {
        this.outages.deaf(reason)
        this.settled.resolve()
      }
    })
    this.heartbeat = new Heartbeat(this.commands, this.bus, this.layout.busKey, maxLag, timeout)
    this.ready = this.start()
  }

  close (): void {
    this.heartbeat.close()
    this.commands.close()
    this.outages.close()
    this.bus.close()
    this.settled.resolve()
  }

  private async start (): Promise<void> {
    await this.commands.breaker.connecting
    await within(this.settings.timeout, this.settled.promise, ignore)
  }

  /** Once for each app, however many of its caches use the layer. */
  private log (level: 'info' | 'warn', message: string): void {
    const layer = this.settings.name
    if (level === 'warn' && channels.fault.hasSubscribers) channels.fault.publish({ layer, message })
    for (const logger of new Set(Array.from(this.listeners, (listener) => listener.logger))) {
      logger[level]({ layer }, `fastify-asc: layer "${layer}": ${message}`)
    }
  }
}
