// Asks Redis for one cache's entries. Each answer is an entry, a lease, a wait for another's lease, or a plain miss.
import type { StoreAnswer, StoreHost, StoreRead } from '../../data/store.js'
import { now } from '../../util/clock.js'
import { sendByShard } from './batches.js'
import { decodeEntry, storedAtOf } from './format.js'
import type { Address } from './keyspace.js'
import type { Lease, Leases } from './leases.js'
import type { Link } from './link.js'
import { LEASED, MISS, random, READ } from './scripts.js'
import type { Sources } from './sources.js'

interface Question extends Address {
  readonly read: StoreRead
}

type Answers = Array<StoreAnswer | undefined>
type EntryReply = Buffer | [bytes: Buffer, nonces: Buffer] | number
type Reply = [serverTime: number, stamp: number, foreign: number, position: Buffer, ...entries: EntryReply[]]

export class Reader {
  constructor (
    private readonly link: Link,
    private readonly host: StoreHost,
    private readonly suffix: string,
    private readonly leases: Leases,
    private readonly sources: Sources
  ) {}

  async read (reads: readonly StoreRead[]): Promise<Readonly<Answers>> {
    const keyspace = this.link.layout.keyspace(this.host.scope)
    const questions = reads.map((read) => {
      const { shard, key } = keyspace.address(read.id)
      return { shard, key, read }
    })
    const granted: Lease[] = []
    let failed = false
    const releaseIfFailed = (): void => {
      if (failed) granted.splice(0).forEach((lease) => this.leases.release(lease))
    }
    try {
      return await sendByShard(questions, (keys, some) => this.ask(keys, some, granted).finally(releaseIfFailed))
    } catch (error) {
      // The other shards' leases would be renewed for ever, since no reader gets them.
      failed = true
      releaseIfFailed()
      throw error
    }
  }

  private async ask (keys: string[], questions: readonly Question[], granted: Lease[]): Promise<Answers> {
    const { answers, replies } = await this.askOnce(keys, questions, granted)
    if (replies.some(Array.isArray)) await this.dropUnrecorded(answers, replies)
    const again: Array<Question & { at: number }> = []
    questions.forEach((question, at) => {
      const read = answers[at] === undefined ? secondRead(question.read, replies[at]) : undefined
      if (read !== undefined) again.push({ ...question, at, read })
    })
    if (again.length === 0) return answers
    const more = await this.ask([keys[0] as string, ...again.map(({ key }) => key)], again, granted)
    again.forEach(({ at }, index) => { answers[at] = more[index] })
    return answers
  }

  private async askOnce (keys: string[], questions: readonly Question[], granted: Lease[]) {
    const { bus, commands, layout, waiters } = this.link
    const token = this.leases.newToken()
    const askedAt = this.host.now()
    const watch = waiters.watch()
    try {
      const allKeys = this.sources.isEmpty ? keys : layout.withBus(keys)
      const reply = await commands.run(READ, allKeys, this.argumentsFor(questions, token)) as Reply
      const [serverTime, stamp, foreign, position, ...replies] = reply
      const grant = { token, stamp, grantedAt: now(), upToDateAt: bus.hasReached(position) ? askedAt : -Infinity }
      if (foreign > 0) this.host.report(new Error('a key in Redis holds foreign bytes, or those of a newer format'))
      const answers = questions.map((question, at): StoreAnswer | undefined => {
        const found = replies[at] ?? MISS
        if (typeof found !== 'number') return this.decode(bytesOf(found), serverTime, askedAt)
        if (found === MISS) return undefined
        if (found !== LEASED) return { wait: waiters.wait(question.key + this.suffix, found, watch) }
        const lease = this.leases.hold(question, grant)
        granted.push(lease)
        return { lease }
      })
      return { answers, replies }
    } catch (error) {
      // Others would wait a whole turn for leases that nobody knows they hold.
      if (questions.some(({ read }) => read.lease)) this.leases.disown(keys, token)
      throw error
    } finally {
      waiters.unwatch(watch)
    }
  }

  private argumentsFor (questions: readonly Question[], token: string): Array<string | number> {
    let wanted = ''
    for (const { read } of questions) wanted += read.lease ? '1' : '0'
    const args = [this.suffix, token, random(), wanted]
    if (questions.every(({ read }) => read.replacing === undefined)) return args
    return [...args, ...questions.map(({ read }) => String(read.replacing ?? ''))]
  }

  private decode (bytes: Buffer, serverTime: number, askedAt: number): StoreAnswer | undefined {
    try {
      return { entry: decodeEntry(bytes, serverTime, askedAt, this.link.settings.codec), version: storedAtOf(bytes) }
    } catch (error) {
      this.host.report(error)
      return undefined
    }
  }

  /** Takes out the entries that a clear of their source may have missed. */
  private async dropUnrecorded (answers: Answers, replies: readonly EntryReply[]): Promise<void> {
    const nonces = replies.map((reply) => Array.isArray(reply) ? String(reply[1]) : '')
    const distinct = [...new Set(nonces)].filter((text) => text !== '')
    await Promise.all(distinct.map((text) => this.sources.prepare(text)))
    const lost = new Set(distinct.filter((text) => !this.sources.accepts(text)))
    nonces.forEach((text, at) => {
      if (lost.has(text)) answers[at] = undefined
    })
  }
}

function bytesOf (reply: Exclude<EntryReply, number>): Buffer {
  return Array.isArray(reply) ? reply[0] : reply
}

/** What to ask next for a read whose reply gave no answer, if anything. */
function secondRead (read: StoreRead, reply: EntryReply | undefined): StoreRead | undefined {
  const wasLeftOut = reply === undefined
  if (wasLeftOut) return read
  // Without a lease on it, an unusable entry would stay until it expires.
  const mayReplace = typeof reply !== 'number' && read.lease && read.replacing === undefined
  return mayReplace ? { ...read, replacing: storedAtOf(bytesOf(reply)) } : undefined
}
