import { execFile } from 'node:child_process'
import { mock } from 'node:test'
import { promisify } from 'node:util'
import FakeTimers from '@sinonjs/fake-timers'
import t from 'tap'
import { now } from '../../dist/lib/util/clock.js'
import { openCache } from '../support/helpers.mjs'

const HOUR = 3_600_000
const TIMERS = ['Date', 'setTimeout', 'clearTimeout', 'setInterval', 'clearInterval', 'setImmediate', 'clearImmediate']

/** As Vitest and Jest do it. */
function sinon (start) {
  const clock = FakeTimers.install({ now: start, toFake: [...TIMERS, 'performance', 'hrtime'] })
  return { tick: clock.tick, setTime: clock.setSystemTime, uninstall: clock.uninstall }
}

function nodeTest (start) {
  const { timers } = mock
  timers.enable({ now: start })
  return { tick: (time) => timers.tick(time), setTime: (time) => timers.setTime(time), uninstall: () => timers.reset() }
}

/** tap needs the real timers to report, so results are looked at afterwards. */
async function under (install, work) {
  const clock = install()
  try {
    return await work(clock)
  } finally {
    clock.uninstall()
  }
}

const KINDS = {
  '@sinonjs/fake-timers': () => sinon(Date.now()),
  '@sinonjs/fake-timers in the past': () => sinon(1e12),
  'node:test': () => nodeTest(0),
  'node:test from today': () => nodeTest(Date.now())
}

for (const [kind, install] of Object.entries(KINDS)) {
  t.test(kind, async (t) => {
    let loads = 0
    const cache = openCache(t, { ttl: HOUR, getMany: (keys) => keys.map(() => ++loads) })
    const seen = await under(install, async ({ tick }) => {
      const seen = [await cache.get('key')]
      for (const time of [HOUR - 1, 1]) {
        tick(time)
        seen.push(await cache.get('key'))
      }
      return seen
    })
    t.same(seen, [1, 1, 2], 'a batch goes without a tick, and an entry expires at its ttl')
    t.equal(await cache.get('key'), 2, 'the entry outlives the fake timers')

    const later = await under(install, ({ tick }) => {
      tick(2 * HOUR)
      return cache.get('key')
    })
    t.equal(later, 3, 'time that passed before the first read counts')

    const times = await under(install, ({ setTime }) => {
      const start = now()
      setTime(Date.now() + HOUR)
      const ahead = now()
      setTime(0)
      return [start, ahead, now()]
    })
    t.same([times[1] - times[0], times[2] - times[1]], [HOUR, 0], 'the date counts when set forward, and not back')
    t.ok(now() >= times[2], 'the real clock goes on from there')
  })
}

t.test("a date that is set without fake timers, as by Vitest's setSystemTime", async (t) => {
  const RealDate = Date
  let loads = 0
  const cache = openCache(t, { ttl: HOUR, get: () => ++loads })
  await cache.get('key')
  const later = Date.now() + 2 * HOUR
  const install = () => {
    globalThis.Date = class MockDate extends RealDate { static now () { return later } }
    return { uninstall () { globalThis.Date = RealDate } }
  }
  t.equal(await under(install, () => cache.get('key')), 2)
})

t.test('fake timers that are installed before the package loads', async (t) => {
  const setups = [
    "const clock = require('@sinonjs/fake-timers').install(); const stop = () => clock.uninstall()",
    "const clock = require('node:test').mock.timers; clock.enable(); const stop = () => clock.reset()"
  ]
  for (const setup of setups) {
    const { stdout } = await promisify(execFile)(process.execPath, ['--no-warnings', '-e', `${setup}
      let loads = 0
      const cache = require('fastify-asc').createCache({ name: 'c', ttl: '1h', getMany: () => [++loads] })
      cache.get(1).then(async (first) => {
        clock.tick(${HOUR})
        const second = await cache.get(1)
        stop()
        console.log(JSON.stringify([first, second, await cache.get(1), await cache.get(2)]))
      })`])
    t.equal(stdout.trim(), '[1,2,2,3]')
  }
})
