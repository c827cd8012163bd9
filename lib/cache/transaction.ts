// Keeps what a database transaction has not committed out of every cache in the process.
//
// Inside one, a loader may see rows that will be rolled back, so its result is for its caller alone. And other readers
// go on seeing the old rows until the commit, and can put them back after a clear, so each clear is made again at the
// end.
import type { MaybePromise } from '../data/store.js'
import { errorCodes } from '../util/errors.js'
import { invalid } from '../util/options.js'
import { WorkStorage } from '../util/work-storage.js'

type Step = () => Promise<unknown>

const transactions = new WorkStorage<Transaction>()

/** What every transaction waits for at its end, such as a source of database changes catching up. */
export const afterTransactions = new Set<Step>()

export class Transaction {
  /** The calls of `aroundTransaction` that share it and have not ended. */
  private calls = 0
  private readonly invalidations: Step[] = []

  get open (): boolean {
    return this.calls > 0
  }

  repeatAtEnd (invalidate: Step): void {
    this.invalidations.push(invalidate)
  }

  async around<T> (work: () => MaybePromise<T>): Promise<T> {
    const outermost = this.calls++ === 0
    transactions.begin()
    const [result] = await Promise.allSettled([transactions.run(this, async () => await work())])
    this.calls--
    transactions.end()
    // A nested call that nobody awaited can be the last to end.
    const failure = outermost || !this.open ? await transactions.outside(() => this.conclude()) : undefined
    if (result.status === 'rejected') throw result.reason
    if (failure !== undefined) throw failure.reason
    return result.value
  }

  /** Resolves to the first step that failed, once all have ended. */
  private async conclude (): Promise<PromiseRejectedResult | undefined> {
    const steps = [...this.invalidations, ...afterTransactions]
    const results = await Promise.allSettled(steps.map((step) => step()))
    return results
      .filter((result) => result.status === 'rejected')
      .find(({ reason }) => !(reason instanceof errorCodes.ASC_ERR_CLOSED))
  }
}

export function currentTransaction (): Transaction | undefined {
  const transaction = transactions.current
  return transaction?.open === true ? transaction : undefined
}

export function outsideTransaction<T> (action: () => T): T {
  return transactions.outside(action)
}

/**
 * Runs `work`, which holds a whole database transaction, so that no cache in the process keeps what it has not
 * committed. Within it, a read that has a loader goes to the loader and is neither stored nor shared, and a `set`
 * becomes a `clear`. Each invalidation is made again when `work` has settled, before this call returns.
 *
 * @example
 * await aroundTransaction(() => db.transaction(async () => {
 *   await users.rename(id, name)
 *   await userCache.clear(id)
 * }))
 */
export async function aroundTransaction<T> (work: () => MaybePromise<T>): Promise<T> {
  if (typeof work !== 'function') {
    const expected = 'a function that starts the transaction, such as () => db.transaction(…)'
    throw invalid({ owner: 'aroundTransaction', option: 'work' }, work, expected)
  }
  return await (currentTransaction() ?? new Transaction()).around(work)
}
