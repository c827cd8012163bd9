import { once } from 'node:events'
import { createServer } from 'node:net'
import { Cluster } from 'ioredis'
import t from 'tap'
import { redisLayer } from 'fastify-asc'
import { startCluster } from '../../support/deployments.mjs'
import { timed } from '../../support/fleet.mjs'
import { eventually, openCache, sleep } from '../../support/helpers.mjs'

t.setTimeout(600_000)

t.test('a Cluster that is down is not called in a loop', async (t) => {
  const masters = await (await startCluster(t)).masters()
  const client = new Cluster([{ host: '127.0.0.1', port: masters[0].port }], { lazyConnect: true })
  const cache = openCache(t, { layers: [redisLayer({ client, timeout: '10s' })] })
  await cache.set('key', 1)
  let calls = 0
  for (const master of masters) {
    master.admin.disconnect()
    await master.stop()
    const refuser = createServer((socket) => {
      calls++
      socket.destroy()
    }).listen(master.port, '127.0.0.1')
    t.teardown(() => { refuser.close() })
    await once(refuser, 'listening')
  }
  await eventually(() => cache.stats().layers[0].skipped)
  await sleep(2000)
  calls = 0
  const milliseconds = await timed(() => eventually(() => calls > 0).then(() => sleep(2000)))
  t.ok(calls < milliseconds / 40, `${calls} calls`)
})
