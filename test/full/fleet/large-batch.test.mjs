// A large batch is one load, and is not taken for a sick Redis.
import assert from 'node:assert/strict'
import { execFile } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import t from 'tap'
import { startServer } from '../../support/deployments.mjs'
import { Fleet } from '../../support/fleet.mjs'
import { unlessStalled } from '../../support/stalls.mjs'

t.setTimeout(600_000)
const fleet = new Fleet(await startServer(t))
const [server] = fleet.servers
const { admin } = server
const PROGRAM = fileURLToPath(new URL('large-batch.mjs', import.meta.url))

t.test('100,000 keys', async (t) => {
  await t.test('are one load, and trip no timeout', unlessStalled(fleet.servers, async () => {
    await admin.flushall()
    const { stdout } = await promisify(execFile)(process.execPath, [PROGRAM, server.url, fleet.prefix(t)])
    assert.deepEqual(JSON.parse(stdout), { batches: [100_001], warnings: [], inOrder: true })
  }))
  const { cache } = await fleet.join(t, { memory: false, ttl: '1h' })
  t.same(await cache.getMany([0, 50_000, 100_000]), [0, 50_000, 100_000])
  t.equal((await fleet.keys(t, 'e:*')).length, 100_001)

  /** The commands that Redis runs, those of scripts included. The least of a few tries has no heartbeat in it. */
  async function work (action) {
    const counts = []
    for (let attempt = 0; attempt < 3; attempt++) {
      await admin.config('RESETSTAT')
      await action()
      counts.push(Number(/total_commands_processed:(\d+)/.exec(await admin.info('stats'))[1]))
    }
    return counts
  }
  const [one, many] = [await work(() => cache.clearTags(['one'])), await work(() => cache.clearTags(['many']))]
  t.equal(Math.min(...many), Math.min(...one), 'clearing a tag on all of them is the same work as on one')
  t.ok(many[0] < 50, 'also the first time')
  t.same([await cache.has(0), await cache.has(50_000)], [false, false])
  t.ok((await work(() => cache.clearAll()))[0] < 50, 'and so is clearAll')
})
