import assert from 'node:assert/strict'
import { INVALIDATE, READ, WRITE } from '../../../dist/lib/layers/redis/scripts.js'
import { eventually, origin } from '../../support/helpers.mjs'
import { unlessStalled } from '../../support/stalls.mjs'

export async function lateCommands (t, fleet) {
  const test = (name, scenario) => t.test(name, unlessStalled(fleet.servers, scenario))

  /** Holds back `script` on its way to Redis until `action` has given up on it. Returns what lets it run. */
  async function delay (t, script, action) {
    const db = origin({ key: 'old' })
    const a = await fleet.join(t, { get: db.get, regional: false, layer: { timeout: 700 } })
    await eventually(async () => {
      await a.cache.set('key', 'warm')
      await a.cache.clear('key')
      return !a.skipped()
    })
    // A new connection is held back too, or a second try could succeed.
    const command = a.network.stall(({ toRedis, subscriber, text }) => {
      return toRedis && !subscriber && (text.includes(script.sha) || command.caught())
    })
    await action(a.cache)
    assert.ok(command.caught() && a.skipped(), 'it timed out')
    return { a, db, run: command.release }
  }

  const writes = { fill: (cache) => cache.get('key'), set: (cache) => cache.set('key', 'old') }
  for (const [name, action] of Object.entries(writes)) {
    await test(`the write of a ${name} does not overwrite a newer value`, async (t) => {
      const b = await fleet.join(t, { regional: false })
      const { a, run } = await delay(t, WRITE, action)
      await b.cache.set('key', 'new')
      run()
      await eventually(() => !a.skipped())
      assert.equal(await fleet.stored(t, 'key'), 'new')
      await eventually(async () => await a.cache.get('key') === 'new')
    })
  }

  await test('the first step of a set only clears', async (t) => {
    const b = await fleet.join(t, { regional: false })
    const { a, run } = await delay(t, INVALIDATE, (cache) => cache.set('key', 'old'))
    await b.cache.set('key', 'new')
    run()
    await eventually(() => !a.skipped())
    assert.equal(await fleet.stored(t, 'key'), undefined)
  })

  await test('a read leaves no lease for others to wait on', async (t) => {
    const { a, run } = await delay(t, READ, (cache) => cache.get('key'))
    run()
    await eventually(() => !a.skipped())
    assert.deepEqual((await fleet.keys(t, '*:key')).map(({ key }) => key), [])
  })
}
