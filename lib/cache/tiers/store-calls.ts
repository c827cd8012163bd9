// Calls a store that may hang, or take the operations on one key out of order. The Redis layer does neither, and its
// calls pass straight through.
import { intactKey } from '../../data/keys.js'
import type { MaybePromise, Ref, Store, StoreLayer } from '../../data/store.js'
import { now, within } from '../../util/clock.js'
import { Deferred } from '../../util/deferred.js'
import { fail } from '../../util/errors.js'
import { WorkMap } from '../../util/work-map.js'
import { KeyQueue } from './key-queue.js'

/** How long an operation waits behind a slow one on the same key before its caller goes on without it. */
const QUEUE_PATIENCE = 250
const SHORTEST_REST = 1000

export class StoreCalls {
  readonly queue = new KeyQueue()
  /** After a timeout the store is bypassed until then, so that a frozen one does not cost every read a timeout. */
  restsUntil = -Infinity
  private readonly waits = new WorkMap<object, (reason: Error) => void>()

  /** `timeout` is the longest wait for a store that sets no limit of its own. */
  constructor (private readonly layer: StoreLayer, private readonly store: Store, private readonly timeout: number) {}

  /** Settles as `work` does, or rejects at the timeout. */
  bounded<T> (work: MaybePromise<T>): Promise<T> {
    if (this.layer.supervised === true) return Promise.resolve(work)
    const answer = new Deferred<T>()
    this.waits.set(answer, answer.reject)
    Promise.resolve(work).then(answer.resolve, answer.reject)
    return within(this.timeout, answer.promise, () => this.timedOut()).finally(() => this.waits.delete(answer))
  }

  /** Resolves to `undefined` if the operation still waits for its turn. It will run, and reads keep away until then. */
  inTurn<T> (ref: Ref, operation: () => Promise<T>): Promise<T | undefined> {
    // Leases keep such a store's writes in order.
    if (this.store.claim !== undefined) return this.bounded(operation())
    const ahead = this.queue.pending(ref.id)
    const result = this.queue.run(ref, operation)
    if (ahead === undefined) return this.bounded(result)
    return this.endsSoon(ahead).then((ended) => ended ? this.bounded(result) : undefined)
  }

  async endsSoon (operations: Promise<void>): Promise<boolean> {
    return await within(QUEUE_PATIENCE, operations, () => 'late') !== 'late'
  }

  /** The ref with a key that its caller has not changed since. The built-in layers go by the id alone. */
  intact<R extends Ref> (ref: R): R {
    return this.layer.supervised === true ? ref : { ...ref, key: intactKey(ref) }
  }

  abandonAll (reason: Error): void {
    for (const [, giveUp] of this.waits.entries()) giveUp(reason)
  }

  private timedOut (): never {
    // A read-only layer may be the only source, and one slow key must not hide the others.
    if (this.store.set !== undefined) this.restsUntil = now() + Math.max(this.timeout, SHORTEST_REST)
    throw fail('ASC_ERR_TIMEOUT', `no answer within the timeout of ${this.timeout} ms`)
  }
}
