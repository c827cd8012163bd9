import t from 'tap'
import { Keyspace } from '../../../dist/lib/layers/redis/keyspace.js'
import { startCluster } from '../../support/deployments.mjs'
import { Fleet } from '../../support/fleet.mjs'
import { eventually, sleep } from '../../support/helpers.mjs'
import { throughFailover } from '../../fleet/suite/failover.mjs'

t.setTimeout(300_000)
const keys = Array.from({ length: 100 }, (_, index) => `key-${index}`)

for (const ioredis of [6, 5]) {
  t.test(`ioredis ${ioredis}: a master dies`, { timeout: 200_000 }, async (t) => {
    const deployment = await startCluster(t, { replica: true, nodeTimeout: 3000 })
    await throughFailover(t, new Fleet(deployment, { client: { ioredis } }), (master) => master.stop())
  })
}

t.test('the masters stay', { timeout: 200_000 }, async (t) => {
  const fleet = new Fleet(await startCluster(t))

  await t.test('each thirty-second of the slots has one shard', async (t) => {
    const { shards } = new Keyspace('asc:', ':test', true)
    const slots = await Promise.all(shards.map(({ ledger }) => fleet.servers[0].admin.cluster('KEYSLOT', ledger)))
    t.equal(new Set(slots.map((slot) => Math.floor(slot / 512))).size, 32)
  })

  for (const [index, server] of fleet.servers.entries()) {
    await t.test(`while master ${index + 1} alone is frozen, only one read waits`, async (t) => {
      const { cache, skipped } = await fleet.join(t, { memory: false, get: (key) => key, layer: { timeout: 700 } })
      await eventually(async () => await cache.getMany(keys) && !skipped())
      server.freeze()
      t.same(await cache.getMany(keys), keys)
      const states = new Set()
      for (let look = 0; look < 30; look++) states.add(await sleep(20, skipped()))
      server.thaw()
      t.same([...states], [true], 'a probe of another master does not end the outage')
      await eventually(() => !skipped())
    })
  }

  await t.test('a batch that one master refuses leaves no lease on the others', async (t) => {
    const { cache } = await fleet.join(t, { memory: false, get: (key) => key })
    const [{ admin }] = fleet.servers
    await admin.config('SET', 'maxmemory', 1)
    t.same(await cache.getMany(keys), keys)
    await admin.config('SET', 'maxmemory', 0)
    await eventually(async () => (await fleet.keys(t, '*:key-*')).length === 0)
  })

  await t.test('entries and invalidations follow slots that move', async (t) => {
    const { cache, skipped } = await fleet.join(t, { memory: false, tags: () => ['tag'] })
    await cache.set('moved', 1)
    const [{ admin: source, key }] = await fleet.keys(t, '*:moved')
    const target = fleet.servers.find(({ admin }) => admin !== source)
    const [slot, from, to] = [
      await source.cluster('KEYSLOT', key),
      await source.cluster('MYID'),
      await target.admin.cluster('MYID')
    ]
    await target.admin.cluster('SETSLOT', slot, 'IMPORTING', from)
    await source.cluster('SETSLOT', slot, 'MIGRATING', to)
    const moving = await source.cluster('GETKEYSINSLOT', slot, 1000)
    await source.call('MIGRATE', '127.0.0.1', target.port, '', 0, 5000, 'KEYS', ...moving)
    for (const admin of [target.admin, source]) await admin.cluster('SETSLOT', slot, 'NODE', to)
    t.equal(await cache.get('moved'), 1)
    await cache.clearTags(['tag'])
    t.same([await cache.get('moved'), skipped()], [undefined, false])
  })
})
