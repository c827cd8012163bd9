// The time, and ways to wait. An app's tests may fake the timers: lifetimes and timeouts then follow the fake clock,
// and work that waits only for the next turn of the event loop goes on without it.
import { performance } from 'node:perf_hooks'
import { scheduler } from 'node:timers/promises'
import { FakeTime } from './fake-time.js'

const LONGEST_TIMER = 2 ** 31 - 1

/** `date` is the global `Date` if that is the real one. Every kind of fake timers replaces it. */
const real = { origin: performance.timeOrigin, date: undefined as unknown }
let fake: FakeTime | undefined

/** Milliseconds since the epoch on a monotonic clock, so that setting the system's time changes no lifetime. */
export function now (): number {
  return Date === real.date ? real.origin + performance.now() : nowOnAnotherClock()
}

/** Each clock takes over where the last one stopped, so that time never runs backwards. */
function nowOnAnotherClock (): number {
  if (fake?.date === Date) return fake.now()
  const elapsed = performance.now()
  if (fake !== undefined) real.origin = Math.max(real.origin, Math.ceil(fake.now() - elapsed))
  const time = real.origin + elapsed
  fake = FakeTime.of(Date, time, performance.timeOrigin + elapsed)
  real.date = fake === undefined ? Date : undefined
  return fake?.now() ?? time
}

/** Resolves when a `setImmediate` would fire. Fake timers hold that back, and leave this alone. */
export function nextTurn (): Promise<void> {
  return scheduler.yield()
}

/** `setTimeout`, except that a delay too long for it never fires, where Node would fire it at once. */
export function after (delay: number, action: () => void): NodeJS.Timeout | undefined {
  return delay > LONGEST_TIMER ? undefined : setTimeout(action, delay)
}

/** Settles as `work` does, or as `late` does once `delay` has passed. */
export function within<T, L> (delay: number, work: PromiseLike<T>, late: () => L): Promise<T | L> {
  return new Promise((resolve, reject) => {
    const timer = after(delay, () => {
      try {
        resolve(late())
      } catch (error) {
        reject(error)
      }
    })
    work.then(
      (result) => { clearTimeout(timer); resolve(result) },
      (error: unknown) => { clearTimeout(timer); reject(error) }
    )
  })
}
