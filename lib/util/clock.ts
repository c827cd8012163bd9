import { performance } from 'node:perf_hooks'

const ORIGIN = performance.timeOrigin
const LONGEST_TIMER = 2 ** 31 - 1

/** Milliseconds since the epoch on a monotonic clock, so that setting the system's time changes no lifetime. */
export function now (): number {
  return ORIGIN + performance.now()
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
