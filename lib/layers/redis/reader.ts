import { ignore } from '../../util/errors.js'
import type { StoreAnswer, StoreHost, StoreRead } from '../../data/store.js'
import { decodeEntry, versionOf } from './format.js'
import type { Address, Keyspace } from './keyspace.js'
import type { Lease, Leases } from './leases.js'
import { random, type Link } from './link.js'
import { LEASED, MISS, READ } from './scripts.js'
import { inWaves } from './waves.js'

interface Question extends Address {
  readonly read: StoreRead
}

type Answers = Array<StoreAnswer | undefined>
type Reply = [serverTime: number, stamp: number, foreign: number, ...entries: Array<Buffer | number>]

/** Asks Redis for one cache's entries. Each answer is an entry, a lease, a wait for another's lease, or a plain miss. */
export class Reader {
  constructor (private readonly link: Link, private readonly host: StoreHost, private readonly keyspace: Keyspace, private readonly leases: Leases) {}

  async read (reads: readonly StoreRead[]): Promise<Answers> {
    const questions = reads.map((read) => {
      const { shard, key } = this.keyspace.address(read.id)
      return { shard, key, read }
    })
    const granted: Lease[] = []
    let failed = false
    const abandon = (): void => granted.splice(0).forEach((lease) => { this.leases.release(lease).catch(ignore) })
    try {
      return await inWaves(questions, (keys, some) => this.ask(keys, some, granted).finally(() => { if (failed) abandon() }))
    } catch (error) {
      // The other shards' leases would be renewed for ever, since no reader gets them.
      failed = true
      abandon()
      throw error
    }
  }

  private async ask (keys: string[], questions: Question[], granted: Lease[]): Promise<Answers> {
    const { waiters, settings } = this.link
    const token = this.leases.newToken()
    const askedAt = this.host.now()
    const watch = waiters.watch()
    const [serverTime, stamp, foreign, ...replies] = await this.send(keys, questions, token).catch((error: unknown) => {
      waiters.unwatch(watch)
      throw error
    })
    if (foreign > 0) this.host.report(new Error('a key in Redis holds foreign bytes, or those of a newer format'))
    const again: Array<Question & { at: number }> = []
    const answers = questions.map((question, at): StoreAnswer | undefined => {
      const reply = replies[at]
      if (reply === undefined) again.push({ ...question, at })
      if (reply === undefined || reply === MISS) return undefined
      if (reply === LEASED) return { lease: granted[granted.push(this.leases.hold(question, token, stamp)) - 1] }
      if (typeof reply === 'number') return { wait: waiters.wait(question.key, reply, watch) }
      try {
        return { entry: decodeEntry(reply, serverTime, askedAt, settings.codec), version: versionOf(reply) }
      } catch (error) {
        this.host.report(error)
        // Without a lease on it, an unreadable entry would stay until it expires.
        const { read } = question
        if (read.lease && read.replacing === undefined) again.push({ ...question, at, read: { ...read, replacing: versionOf(reply) } })
        return undefined
      }
    })
    waiters.unwatch(watch)
    if (again.length > 0) {
      const more = await this.ask([keys[0] as string, ...again.map(({ key }) => key)], again, granted)
      again.forEach(({ at }, index) => { answers[at] = more[index] })
    }
    return answers
  }

  private async send (keys: string[], questions: Question[], token: string): Promise<Reply> {
    const wanted = questions.map(({ read }) => read.lease ? '1' : '0').join('')
    const versions = questions.some(({ read }) => read.replacing !== undefined) ? questions.map(({ read }) => String(read.replacing ?? '')) : []
    try {
      return await this.link.commands.run(READ, keys, [token, random(), wanted, ...versions]) as Reply
    } catch (error) {
      // Others would wait a whole turn for leases that nobody knows they hold.
      if (wanted.includes('1')) this.leases.disown(keys, token)
      throw error
    }
  }
}
