import t from 'tap'
import { fakeClock, sleep } from './helpers.mjs'
import { unlessStalled } from './stalls.mjs'

/** Runs a scenario that fails in its first `failures` runs, each of which stalls for `stall` milliseconds. */
async function attempt (t, { failures, stall }) {
  const clock = fakeClock(t)
  const seen = { runs: 0, cleanups: 0, passed: false }
  t.capture(console, 'error')
  const test = unlessStalled([], async (scope) => {
    scope.teardown(() => seen.cleanups++)
    clock.stall(stall)
    await sleep(1)
    if (++seen.runs <= failures) throw new Error('failed')
  })
  await test({ pass: () => { seen.passed = true } }).catch(() => {})
  return seen
}

t.test('a failure without a stall stands', async (t) => {
  t.strictSame(await attempt(t, { failures: 1, stall: 299 }), { runs: 1, cleanups: 1, passed: false })
})

t.test('a failure during a stall is run again', async (t) => {
  t.strictSame(await attempt(t, { failures: 2, stall: 300 }), { runs: 3, cleanups: 3, passed: true })
})

t.test('stalls do not excuse a scenario that always fails', async (t) => {
  t.strictSame(await attempt(t, { failures: Infinity, stall: 300 }), { runs: 10, cleanups: 10, passed: false })
})
