import { ignore } from '../../util/errors.js'
import { WorkMap } from '../../util/work-map.js'
import type { Ref } from '../../data/store.js'

/**
 * Runs the writes and clears of each key one after another. A store without leases has no other defence against a slow
 * write that lands after the clear that was meant to follow it.
 */
export class KeyQueue {
  private readonly tails = new WorkMap<string, { ref: Ref, done: Promise<void> }>()

  /** Resolves when the operations that are queued for `id` at present have ended. */
  pending (id: string): Promise<void> | undefined {
    return this.tails.get(id)?.done
  }

  busyKeys (): Ref[] {
    return this.tails.entries().map(([, { ref }]) => ref)
  }

  run<T> (ref: Ref, operation: () => Promise<T>): Promise<T> {
    const result = this.pending(ref.id)?.then(operation) ?? operation()
    const tail = {
      ref,
      done: result.then(ignore, ignore).then(() => { if (this.tails.get(ref.id) === tail) this.tails.delete(ref.id) })
    }
    this.tails.set(ref.id, tail)
    return result
  }
}
