import { fail } from '../util/errors.js'

/** Whether one cache is still starting, open, or closed. */
export class Lifecycle {
  /** Set while a store is coming up. Reads and writes wait for it. */
  starting: Promise<void> | undefined
  closed = false

  /** `label` is the cache as messages name it. */
  constructor (readonly label: string) {}

  waitFor (ready: Promise<void>): void {
    const starting: Promise<void> = Promise.all([this.starting, ready]).then(() => {
      if (this.starting === starting) this.starting = undefined
    })
    this.starting = starting
  }

  assertOpen (): void {
    if (this.closed) throw fail('ASC_ERR_CLOSED', `${this.label} is closed`)
  }

  close (): void {
    this.closed = true
  }
}
