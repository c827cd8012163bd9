import { eventually, origin, sleep } from '../../support/helpers.mjs'
import { HEARD_AGAIN, matching, NOT_HEARD } from './log.mjs'

const incoming = ({ subscriber, toRedis }) => subscriber && !toRedis

export async function subscription (t, fleet) {
  async function pair (t, layer, settings) {
    const db = origin({ key: 'old' })
    const a = await fleet.join(t, { get: db.get, layer, ...settings })
    const b = await fleet.join(t)
    await a.cache.get('key')
    db.rows.key = 'new'
    return { db, a, b }
  }

  await t.test('killed with a message on its way', async (t) => {
    const { a, b } = await pair(t)
    const messages = a.network.stall((chunk) => incoming(chunk) && chunk.text.includes('"key"'))
    const nodes = await fleet.onMasters(async (_, server) => {
      const witness = server.client()
      const state = { reached: false }
      t.teardown(() => witness.disconnect())
      witness.on('pmessage', (_pattern, _channel, text) => { state.reached ||= text.includes('"key"') })
      await witness.psubscribe(`*${fleet.prefix(t)}*`)
      return state
    })
    await b.cache.clear('key')
    // A Cluster takes a while to pass the message to each node, and a new subscription could still get it.
    await eventually(() => messages.caught() && nodes.every(({ reached }) => reached))
    t.equal(await a.cache.get('key'), 'old', 'the message is lost')
    await Promise.all(fleet.servers.map(({ admin }) => admin.client('KILL', 'TYPE', 'pubsub', 'USER', 'app')))
    a.network.cut(({ subscriber }) => subscriber)
    messages.discard()
    await eventually(async () => await a.cache.get('key') === 'new')
    t.same(a.heard, [], 'memory is dropped on reconnecting, long before maxLag')
  })

  await t.test('black-holed', async (t) => {
    const { db, a, b } = await pair(t, { maxLag: 300 }, { staleWhileRevalidate: '1h' })
    const messages = a.network.stall(incoming)
    for (const row of ['new', 'newer']) {
      db.rows.key = row
      await b.cache.clear('key')
      await sleep(305)
      t.equal(await a.cache.get('key'), row, 'nothing is stale past maxLag')
    }
    await eventually(() => matching(a.log.warnings, NOT_HEARD).length >= a.hosts.length)
    const warnings = matching(a.log.warnings, NOT_HEARD)
    t.same(warnings.map((line) => line.includes('gone silent')), a.hosts.map(() => true), 'one warning for each layer')
    a.network.cut(({ subscriber }) => subscriber)
    messages.discard()
    await eventually(() => matching(a.log.infos, HEARD_AGAIN).length >= a.hosts.length)
    await b.cache.clear('key')
    await eventually(() => a.heard.length > 0)
  })
}
