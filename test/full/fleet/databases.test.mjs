import t from 'tap'
import { startServer } from '../../support/deployments.mjs'
import { Fleet } from '../../support/fleet.mjs'
import { eventually } from '../../support/helpers.mjs'
import { suite } from '../../fleet/suite/index.mjs'

const fleet = new Fleet(await startServer(t), { client: { options: { db: 3 } } })

await t.test('an app on another database shares neither entries nor messages', async (t) => {
  const [a, b] = [await fleet.join(t), await fleet.join(t)]
  const stranger = await fleet.join(t, { client: { db: 4 } })
  const missed = a.missed.count
  await a.cache.set('key', 'three')
  t.equal(await stranger.cache.get('key'), undefined)
  await stranger.cache.clearAll()
  await b.cache.clear('marker')
  await eventually(() => a.heard.length > 0)
  t.same([a.heard, a.missed.count, await b.cache.get('key')], [[{ kind: 'key', id: 'marker' }], missed, 'three'])
})

await t.test('a database that does not exist is not taken for database 0', async (t) => {
  const { cache, log } = await fleet.join(t, { client: { db: 99 } })
  t.equal(await cache.get('key', () => 1), 1)
  t.match(log.warnings.join(), /DB index is out of range/)
  t.notMatch((await fleet.onMasters((admin) => admin.info('keyspace')))[0], /db0/)
})

await suite(t, fleet)
