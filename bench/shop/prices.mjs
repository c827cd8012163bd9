// Knows when each price was committed, and so whether an answer is stale. Each write raises a price by one cent.
import assert from 'node:assert/strict'
import { FIRST_PRICE } from './rows.mjs'

export class PriceHistory {
  /** When each write was confirmed to its writer. */
  #confirmedAt = []
  #highest = FIRST_PRICE

  /** Two writes at once could commit in either order, so the next one must not start while this is true. */
  get isChanging () {
    return FIRST_PRICE + this.#confirmedAt.length < this.#highest
  }

  async raise (write) {
    await write(++this.#highest)
    this.#confirmedAt.push(performance.now())
  }

  /** For how many milliseconds a price had been out of date when it was asked for. 0 if it was not. */
  staleness (cents, askedAt) {
    assert.ok(cents >= FIRST_PRICE && cents <= this.#highest, 'the price is one that was written')
    const replacedAt = this.#confirmedAt[cents - FIRST_PRICE] ?? Infinity
    return Math.max(askedAt - replacedAt, 0)
  }
}
