import { now } from '../../util/clock.js'

const REMEMBERED_FOR = 60_000
const CAPACITY = 2000

/** The keys whose latest response could not be shared. Waiting for another's run of the handler is no use there. */
export class Uncacheable {
  private readonly until = new Map<string, number>()

  has (key: string): boolean {
    return this.until.size > 0 && now() < (this.until.get(key) ?? -Infinity)
  }

  add (key: string): void {
    this.until.delete(key)
    this.until.set(key, now() + REMEMBERED_FOR)
    if (this.until.size > CAPACITY) this.until.delete(this.until.keys().next().value as string)
  }

  delete (key: string): void {
    this.until.delete(key)
  }
}
