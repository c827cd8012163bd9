import t from 'tap'
import { startServer } from '../../support/deployments.mjs'
import { Fleet } from '../../support/fleet.mjs'
import { eventually } from '../../support/helpers.mjs'
import { suite } from '../../fleet/suite/index.mjs'

const fleet = new Fleet(await startServer(t), { client: { options: { keyPrefix: 'shop:' } } })

await t.test('another keyPrefix is another cache', async (t) => {
  const [a, b] = [await fleet.join(t), await fleet.join(t)]
  const stranger = await fleet.join(t, { client: { keyPrefix: 'blog:' } })
  await a.cache.set('key', 'shop')
  t.equal(await stranger.cache.get('key'), undefined)
  await stranger.cache.clearAll()
  await b.cache.clear('marker')
  await eventually(() => a.heard.length > 0)
  t.same([a.heard, await b.cache.get('key')], [[{ kind: 'key', id: 'marker' }], 'shop'])
  const [keys] = await fleet.onMasters((admin) => admin.keys('*'))
  t.same(keys.sort(), ['blog:t1:bus', 'shop:t1:bus', 'shop:t1:e::test:key', 'shop:t1:t::test'])
})

await suite(t, fleet)
