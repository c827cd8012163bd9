import { fail } from '../util/errors.js'

/** Whether one cache is still starting, open, or closed. */
export class Lifecycle {
  /** Set while a store is coming up. Reads and writes wait for it. */
  starting: PromiseLike<void> | undefined
  closed = false

  /** `label` is the cache as messages name it. */
  constructor (readonly label: string) {}

  waitFor (ready: Promise<void>): void {
    const starting: Promise<void> = Promise.all([this.starting, ready]).then(() => {
      if (this.starting === starting) this.starting = undefined
    })
    this.starting = starting
  }

  /** Makes reads and writes wait for `first`. If it fails they reject, and each later one waits for a `retry`. */
  insistOn (first: Promise<void>, retry: () => Promise<void>): void {
    const conclude = (attempt: Promise<void>): Promise<void> => attempt.then(() => { this.starting = undefined })
    const starting = conclude(first)
    this.starting = starting
    starting.catch(() => {
      this.starting = { then: (fulfilled, rejected) => conclude(retry()).then(fulfilled, rejected) }
    })
  }

  assertOpen (): void {
    if (this.closed) throw fail('ASC_ERR_CLOSED', `${this.label} is closed`)
  }

  close (): void {
    this.closed = true
  }
}
