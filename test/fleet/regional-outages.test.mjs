// What two Redis layers in one stack add to the suite: each can fail without the other.
import t from 'tap'
import { startServer } from '../support/deployments.mjs'
import { Fleet } from '../support/fleet.mjs'
import { eventually, origin } from '../support/helpers.mjs'
import { disconnect } from './suite/disconnect.mjs'

const fleet = new Fleet(await startServer(t), { regions: [await startServer(t), await startServer(t)] })
const [shared, east] = fleet.servers

async function regions (t, layer) {
  const db = origin({ key: 'old' })
  const join = (member) => fleet.join(t, { get: db.get, member, layer })
  const [a, b] = [await join(0), await join(1)]
  await eventually(() => !a.skipped() && !b.skipped())
  t.same([await a.cache.get('key'), await b.cache.get('key'), db.loads], ['old', 'old', 1])
  t.equal((await fleet.keys(t, '*:key')).length, 3, 'one load fills both regions')
  db.rows.key = 'new'
  return { a, b, join }
}

t.test('a region that is frozen during an invalidation gets it afterwards', async (t) => {
  const { a, b, join } = await regions(t, { timeout: 700 })
  east.freeze()
  await b.cache.clear('key')
  await eventually(() => a.heard.length > 0)
  t.equal(await a.cache.get('key'), 'new')
  east.thaw()
  await eventually(() => !a.skipped())
  t.equal(await (await join(0)).cache.get('key'), 'new')
})

t.test('a region whose instance missed a message is not believed', async (t) => {
  const { a, b } = await regions(t)
  const messages = a.network.stall(({ subscriber, toRedis }) => subscriber && !toRedis)
  await b.cache.clear('key')
  const missed = a.missed.count
  a.network.cut(({ subscriber }) => subscriber)
  messages.discard()
  await eventually(() => a.missed.count >= missed + 2)
  t.equal(await a.cache.get('key'), 'new')
})

t.test('an invalidation that is queued for the global layer reaches the other region', async (t) => {
  const { a, b } = await regions(t, { timeout: 700 })
  await shared.admin.config('SET', 'min-replicas-to-write', 9)
  await a.cache.clear('key')
  t.equal(await a.cache.get('key'), 'new')
  await shared.admin.config('SET', 'min-replicas-to-write', 0)
  await eventually(() => b.heard.length > 0)
  await eventually(async () => await b.cache.get('key') === 'new')
})

t.test('an invalidation that is queued for the global layer is not undone by the region', async (t) => {
  const { a, join } = await regions(t, { maxLag: 1000 })
  const neighbour = await join(0)
  const reconnect = await disconnect(a, ({ port }) => port === shared.port)
  await a.cache.clear('key')
  await eventually(() => neighbour.heard.length > 0)
  t.equal(await neighbour.cache.get('key'), 'old', 'a neighbour fills the region from the global layer')
  t.equal(await a.cache.get('key'), 'new')
  reconnect()
  await eventually(() => !a.skipped())
  await eventually(async () => await neighbour.cache.get('key') === 'new')
  t.equal(await a.cache.get('key'), 'new')
})
