// Asks Redis for one cache's entries. Each answer is an entry, a lease, a wait for another's lease, or a plain miss.
import type { StoreAnswer, StoredEntry, StoreHost, StoreRead } from '../../data/store.js'
import { ignore } from '../../util/errors.js'
import { sendByShard } from './batches.js'
import { decodeEntry, storedAtOf } from './format.js'
import type { Address } from './keyspace.js'
import type { Lease, Leases } from './leases.js'
import type { Link } from './link.js'
import { LEASED, MISS, random, READ } from './scripts.js'
import { isSealed, type Sources } from './sources.js'

interface Question extends Address {
  readonly read: StoreRead
}

type Answers = Array<StoreAnswer | undefined>
type Reply = [serverTime: number, stamp: number, foreign: number, ...entries: Array<Buffer | number>]

export class Reader {
  constructor (
    private readonly link: Link,
    private readonly host: StoreHost,
    private readonly suffix: string,
    private readonly leases: Leases,
    private readonly sources: Sources
  ) {}

  async read (reads: readonly StoreRead[]): Promise<Answers> {
    const keyspace = this.link.layout.keyspace(this.host.scope)
    const questions = reads.map((read) => {
      const { shard, key } = keyspace.address(read.id)
      return { shard, key, read }
    })
    const granted: Lease[] = []
    let failed = false
    const releaseIfFailed = (): void => {
      if (failed) granted.splice(0).forEach((lease) => { this.leases.release(lease).catch(ignore) })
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

  private async ask (keys: string[], questions: Question[], granted: Lease[]): Promise<Answers> {
    const { waiters } = this.link
    const token = this.leases.newToken()
    const askedAt = this.host.now()
    const watch = waiters.watch()
    const [serverTime, stamp, foreign, ...replies] = await this.send(keys, questions, token).catch((error: unknown) => {
      waiters.unwatch(watch)
      throw error
    })
    if (foreign > 0) this.host.report(new Error('a key in Redis holds foreign bytes, or those of a newer format'))
    const sealed: number[] = []
    const answers = questions.map((question, at): StoreAnswer | undefined => {
      const reply = replies[at]
      if (reply === undefined || reply === MISS) return undefined
      if (reply === LEASED) {
        const lease = this.leases.hold(question, token, stamp)
        granted.push(lease)
        return { lease }
      }
      if (typeof reply === 'number') return { wait: waiters.wait(question.key + this.suffix, reply, watch) }
      const entry = this.decode(reply, serverTime, askedAt)
      if (entry !== undefined && isSealed(entry)) sealed.push(at)
      return entry === undefined ? undefined : { entry, version: storedAtOf(reply) }
    })
    waiters.unwatch(watch)
    if (sealed.length > 0) await this.unseal(answers, sealed)

    const again: Array<Question & { at: number }> = []
    questions.forEach((question, at) => {
      const read = answers[at] === undefined ? secondRead(question.read, replies[at]) : undefined
      if (read !== undefined) again.push({ ...question, at, read })
    })
    if (again.length > 0) {
      const more = await this.ask([keys[0] as string, ...again.map(({ key }) => key)], again, granted)
      again.forEach(({ at }, index) => { answers[at] = more[index] })
    }
    return answers
  }

  private decode (bytes: Buffer, serverTime: number, askedAt: number): StoredEntry | undefined {
    try {
      return decodeEntry(bytes, serverTime, askedAt, this.link.settings.codec)
    } catch (error) {
      this.host.report(error)
      return undefined
    }
  }

  /** Takes the nonces off the entries at these positions, and takes out those that they void. */
  private async unseal (answers: Answers, positions: readonly number[]): Promise<void> {
    await Promise.all(positions.map((at) => this.sources.prepare(answers[at]?.entry as StoredEntry)))
    for (const at of positions) {
      const entry = this.sources.unseal(answers[at]?.entry as StoredEntry)
      answers[at] = entry === undefined ? undefined : { entry, version: answers[at]?.version }
    }
  }

  private async send (keys: string[], questions: Question[], token: string): Promise<Reply> {
    const wanted = questions.map(({ read }) => read.lease ? '1' : '0').join('')
    const replaces = questions.some(({ read }) => read.replacing !== undefined)
    const replaced = replaces ? questions.map(({ read }) => String(read.replacing ?? '')) : []
    try {
      return await this.link.commands.run(READ, keys, [this.suffix, token, random(), wanted, ...replaced]) as Reply
    } catch (error) {
      // Others would wait a whole turn for leases that nobody knows they hold.
      if (wanted.includes('1')) this.leases.disown(keys, token)
      throw error
    }
  }
}

/** What to ask next for a read whose reply gave no answer, if anything. */
function secondRead (read: StoreRead, reply: Buffer | number | undefined): StoreRead | undefined {
  const wasLeftOut = reply === undefined
  if (wasLeftOut) return read
  // Without a lease on it, an unusable entry would stay until it expires.
  const mayReplace = typeof reply !== 'number' && read.lease && read.replacing === undefined
  return mayReplace ? { ...read, replacing: storedAtOf(reply) } : undefined
}
