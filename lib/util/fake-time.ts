/**
 * Vitest and Jest use @sinonjs/fake-timers, which sets `clock`. node:test sets `isMock`. Vitest's `setSystemTime`
 * without fake timers installs a class named `MockDate`.
 */
interface FakeDate {
  readonly name: string
  now (): number
  readonly clock?: { readonly performance?: { now (): number } }
  readonly isMock?: boolean
}

const YEAR = 365 * 86_400_000

/** A monotonic clock that moves forward as far as a test moves its fake `Date`. */
export class FakeTime {
  private lastRead: number

  private constructor (readonly date: FakeDate, private time: number) {
    this.lastRead = date.now()
  }

  /** A clock that was at `start` when `date` was installed, or `undefined` if `date` is no fake. */
  static of (date: FakeDate, start: number, wallTime: number): FakeTime | undefined {
    const isFake = date.clock !== undefined || date.isMock === true || date.name === 'MockDate'
    if (!isFake) return undefined
    // Whole numbers, so that advancing by exactly the ttl expires an entry.
    return new FakeTime(date, Math.ceil(start + advanceSoFar(date, wallTime)))
  }

  now (): number {
    const read = this.date.now()
    if (read > this.lastRead) this.time += read - this.lastRead
    this.lastRead = read
    return this.time
  }
}

/** node:test does not tell where its clock began: that is 0 by default, and otherwise mostly the wall time. */
function advanceSoFar (date: FakeDate, wallTime: number): number {
  const ticked = date.clock?.performance?.now()
  if (ticked !== undefined) return ticked
  const read = date.now()
  return Math.max(read < YEAR ? read : read - wallTime, 0)
}
