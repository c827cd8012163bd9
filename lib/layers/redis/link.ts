// One layer's connection to Redis, shared by all the caches that use the layer, and open while any of them is.
import { now, within } from '../../util/clock.js'
import { channels } from '../../util/diagnostics.js'
import { ignore } from '../../util/errors.js'
import type { Logger } from '../../data/store.js'
import { Bus } from './bus.js'
import type { Endpoint } from './client.js'
import { Commands, patienceFor } from './commands.js'
import type { Codec } from './format.js'
import { Layout } from './keyspace.js'
import type { Notice } from './messages.js'
import { Outages } from './outages.js'
import { BEAT, LINGER, random } from './scripts.js'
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
  readonly waiters = new Waiters()
  readonly listeners = new Set<Listener>()
  readonly layout: Layout
  /** Resolves when the link is up and listening, or after one timeout. */
  readonly ready: Promise<unknown>
  private readonly heartbeat: NodeJS.Timeout
  private readonly outages: Outages

  constructor (readonly settings: LinkSettings) {
    const { endpoint, prefix, timeout, maxLag } = settings
    this.layout = new Layout(prefix, endpoint.database, endpoint.cluster)
    this.outages = new Outages(
      { sick: () => this.commands.health !== 'healthy', deafness: () => this.bus.deafness },
      (level, message) => this.log(level, message)
    )
    this.commands = new Commands(endpoint, timeout, this.layout.probes, {
      connected: () => this.beat(),
      // While a whole Cluster is down, ioredis would go on resubscribing without a pause, and never say that it has failed.
      disconnected: (error) => { if (endpoint.cluster) this.bus.resubscribe(error) },
      sick: (reason) => {
        this.waiters.wakeAll()
        this.outages.sick(reason)
      },
      recovered: () => this.beat()
    })
    this.bus = new Bus(endpoint, this.layout.channel, maxLag, patienceFor(timeout), {
      subscribed: () => this.beat(),
      notice: (notice) => this.listeners.forEach((listener) => listener.notice(notice)),
      missed: () => {
        this.listeners.forEach((listener) => listener.missed())
        this.waiters.wakeAll()
      },
      wake: (key, released) => this.waiters.wake(key, released),
      deaf: (reason) => this.outages.deaf(reason)
    })
    this.heartbeat = setInterval(() => this.beat(), Math.min(maxLag / 4, 1000))
    this.ready = this.start()
  }

  close (): void {
    clearInterval(this.heartbeat)
    this.outages.close()
    this.commands.close()
    this.bus.close()
  }

  private async start (): Promise<void> {
    const { timeout } = this.settings
    const deadline = now() + timeout
    await this.commands.ready()
    // An app that is booting stalls the event loop, and may have used up the time without Redis being slow.
    if (this.commands.connected) await within(Math.max(deadline - now(), timeout / 5), this.bus.settled.promise, ignore)
  }

  private beat (): void {
    if (!this.commands.connected || !this.bus.subscribed) return
    this.commands.run(BEAT, [this.layout.busKey], [random(), this.bus.ownChannel, now(), LINGER]).then(() => this.bus.expectEcho(), ignore)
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
