// Some promises end where the machine stalls: an instance that cannot renew its lease for a second counts as dead. No
// setting lifts that limit, so a test of such a promise watches for stalls, and discards a failed run that had one.
import { sleep } from './helpers.mjs'

/** Well below a lease's turn, and below the shortest `timeout` that the tests set. */
const STALL = 300
const MOST_RUNS = 10

/** Returns a function that ends the watch, and tells how long this process or a server stood still at most. */
function watch (servers) {
  const state = { watching: true, longest: 0 }
  async function probe () {
    while (state.watching) {
      const startedAt = performance.now()
      await Promise.all([sleep(5), ...servers.map(({ admin }) => admin.ping())])
      state.longest = Math.max(state.longest, performance.now() - startedAt)
    }
  }
  const probing = probe()
  return async () => {
    state.watching = false
    await probing
    return state.longest
  }
}

/**
 * Makes a test of `scenario`, which asserts with node:assert and gets a scope that has `teardown`. A failure stands
 * unless the run had a stall, and one run must pass. Each of `servers` has an `admin` client.
 */
export function unlessStalled (servers, scenario) {
  return async (t) => {
    for (let run = 1; ; run++) {
      const cleanups = []
      const longestStall = watch(servers)
      const [{ status, reason }] = await Promise.allSettled([scenario({ teardown: (step) => cleanups.unshift(step) })])
      const stall = Math.round(await longestStall())
      for (const cleanup of cleanups) await cleanup()
      if (status === 'fulfilled') return t.pass('holds')
      if (stall < STALL || run === MOST_RUNS) throw reason
      console.error(`"${t.name}" runs again, because the machine stalled for ${stall} ms`)
    }
  }
}
