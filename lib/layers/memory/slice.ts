import { nextTurn, now } from '../../util/clock.js'

/** The most entries that one turn removes for a clear or a large value. */
export const SLICE = 500
/** The steps between two looks at the clock, and so the fewest in a slice. */
const STRIDE = 100

/**
 * Takes up to `steps` steps, until one returns `false` or the time is up. A count alone is no bound: a step takes
 * ten times as long before V8 has compiled it, or on a busy machine.
 */
export function inSlice (steps: number, step: () => boolean, milliseconds = 1): void {
  const deadline = now() + milliseconds
  for (let taken = 1; taken <= steps && step(); taken++) {
    if (taken % STRIDE === 0 && now() >= deadline) return
  }
}

/** Takes a slice of steps in each turn from the next one on, for as long as the work is `unfinished`. */
export async function inSlices (unfinished: () => boolean, step: () => boolean): Promise<void> {
  do {
    await nextTurn()
    if (unfinished()) inSlice(SLICE, step)
  } while (unfinished())
}
