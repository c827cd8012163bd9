import t from 'tap'
import { startSentinel } from '../../support/deployments.mjs'
import { Fleet } from '../../support/fleet.mjs'
import { eventually } from '../../support/helpers.mjs'
import { throughFailover } from '../../fleet/suite/failover.mjs'

t.setTimeout(300_000)

for (const ioredis of [6, 5]) {
  t.test(`ioredis ${ioredis}: the master hands over`, { timeout: 200_000 }, async (t) => {
    const deployment = await startSentinel(t)
    await throughFailover(t, new Fleet(deployment, { client: { ioredis } }), () => deployment.failover())
  })

  t.test(`ioredis ${ioredis}: the master ${ioredis === 6 ? 'freezes' : 'dies'}`, { timeout: 200_000 }, async (t) => {
    const deployment = await startSentinel(t, { downAfter: 3000 })
    await throughFailover(
      t,
      new Fleet(deployment, { client: { ioredis } }),
      (master) => ioredis === 6 ? master.freeze() : master.stop()
    )
  })

  t.test(`ioredis ${ioredis}: the first sentinel is frozen`, { timeout: 200_000 }, async (t) => {
    const deployment = await startSentinel(t, { count: 2 })
    const fleet = new Fleet({ ...deployment, masters: async () => [deployment.servers[0]] }, { client: { ioredis } })
    deployment.sentinels[0].freeze()
    const layer = { timeout: 250 }
    const [{ cache, skipped }, other] = await Promise.all([fleet.join(t, { layer }), fleet.spawn(t, () => 1, layer)])
    await eventually(
      async () => !skipped() && await cache.get(Math.random(), () => 1) && (await fleet.keys(t, 'e:*')).length > 0,
      60_000
    )
    other.child.disconnect()
    t.same(await other.exit, [0, null], 'the layer connects, and a process exits by itself')
  })
}
