// Hears the other instances, and knows how far it has heard them.
//
// Pub/sub loses messages without a word, so each invalidation carries a count from Redis, and a heartbeat comes back
// over the subscription with the count at its time. If no number is missing, every invalidation made before that
// heartbeat was sent has arrived. If one is, or the count has started afresh, the listeners are told to drop what
// relied on messages.
import { randomUUID } from 'node:crypto'
import { now } from '../../util/clock.js'
import { Connection } from './connection.js'
import type { Endpoint } from './endpoint.js'
import { decodeMessage, type Notice } from './messages.js'
import { reasonFor } from './replies.js'

/** The fewest milliseconds, and the fewest heartbeats, without an echo after which the subscription counts as dead. */
const SILENCE = 1000
const UNANSWERED = 4

export interface BusEvents {
  subscribed (): void
  notice (notice: Notice): void
  missed (): void
  /** Every invalidation from before this time has been delivered, or reported as missed. */
  echoed (sentAt: number): void
  wake (key: string, released: boolean): void
  deaf (reason: string): void
}

export class Bus {
  /** Why nothing is heard, from a failure until the next echo. */
  deafness: string | undefined
  /** For this instance's heartbeats alone. */
  readonly ownChannel: string
  private readonly connection: Connection
  private epoch: string | undefined
  private count = 0
  /** Set from a break in the command connection until an echo shows that both connections lead to one server. */
  private partedAt: number | undefined
  private unanswered = 0
  private lastSign = 0

  constructor (endpoint: Endpoint, channel: string, patience: number, private readonly events: BusEvents) {
    this.ownChannel = `${channel}:${randomUUID()}`
    let newest: unknown
    this.connection = new Connection(endpoint, patience, {
      prepare: (socket) => {
        newest = socket
        // A new server may count to the same number by other messages.
        this.epoch = undefined
        socket.on('message', (from, text) => { if (newest === socket) this.receive(text, from === this.ownChannel) })
        return socket.subscribe(channel, this.ownChannel)
      },
      up: () => {
        this.alive()
        events.subscribed()
      },
      down: (error) => {
        this.deafness = reasonFor(error)
        events.deaf(this.deafness)
      }
    })
  }

  /** Whether the present subscription has heard a count to go on from. */
  get counting (): boolean {
    return this.epoch !== undefined
  }

  get subscribed (): boolean {
    return this.connection.socket !== undefined
  }

  /** Whether all messages up to the position that a script found have arrived, or been reported as missed. */
  hasReached (position: Buffer): boolean {
    const [epoch, count] = position.toString().split(' ')
    return this.partedAt === undefined && epoch === this.epoch && Number(count) <= this.count
  }

  /** Scripts may now go to another server, which counts from an earlier number. */
  commandsReconnect (): void {
    this.partedAt = now()
  }

  /** Redis has taken a heartbeat, so its echo is due. */
  expectEcho (): void {
    this.unanswered++
    const isSilent = this.unanswered > UNANSWERED && now() - this.lastSign > SILENCE
    if (isSilent) this.resubscribe(new Error('the subscription has gone silent'))
  }

  resubscribe (reason: unknown): void {
    if (this.subscribed) this.connection.restart(reason)
  }

  close (): void {
    this.connection.close()
  }

  private alive (): void {
    this.unanswered = 0
    this.lastSign = now()
  }

  private receive (text: string, own: boolean): void {
    const message = decodeMessage(text)
    if (message === undefined || own !== (message.kind === 'beat')) return
    this.alive()
    if (message.kind === 'wake') return this.events.wake(message.key, message.released)
    const expected = message.kind === 'beat' ? this.count : this.count + 1
    const complete = message.epoch === this.epoch && message.count === expected
    this.epoch = message.epoch
    this.count = message.count
    if (!complete) this.events.missed()
    if (message.kind === 'beat') {
      if (message.sentAt > (this.partedAt ?? Infinity)) this.partedAt = undefined
      this.events.echoed(message.sentAt)
      this.deafness = undefined
    } else if (message.notice === undefined) {
      this.events.missed()
    } else {
      this.events.notice(message.notice)
    }
  }
}
