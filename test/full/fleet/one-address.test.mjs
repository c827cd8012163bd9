// A client for one server, at an address that enforces hash slots.
import { redisLayer } from 'fastify-asc'
import t from 'tap'
import { dependents } from '../../fleet/suite/dependents.mjs'
import { invalidation } from '../../fleet/suite/invalidation.mjs'
import { PASSWORD, startCluster } from '../../support/deployments.mjs'
import { Fleet } from '../../support/fleet.mjs'
import { eventually, openCache, recorder } from '../../support/helpers.mjs'
import { clientOf } from '../../support/recipe.mjs'
import { freePort, PATIENT, startRedis } from '../../support/redis.mjs'

t.setTimeout(300_000)
const keys = Array.from({ length: 100 }, (_, index) => `key-${index}`)

function open (t, options) {
  const logger = recorder()
  return { cache: openCache(t, { layers: ['memory', redisLayer({ ...PATIENT, ...options })], logger }), logger }
}

await t.test('that serves all of them', { timeout: 200_000 }, async (t) => {
  const user = `user app on >${PASSWORD} ~* &* +@all`
  const server = await startRedis(t, { config: ['cluster-enabled yes', `cluster-port ${await freePort()}`, user] })
  server.admin = server.client()
  await server.admin.cluster('ADDSLOTSRANGE', 0, 16383)
  await eventually(async () => (await server.admin.cluster('INFO')).includes('cluster_state:ok'))
  const address = { kind: 'server', ports: [server.port] }
  const fleet = new Fleet({ servers: [server], masters: async () => [server], address })
  for (const part of [invalidation, dependents]) await t.test(part.name, { timeout: 200_000 }, (t) => part(t, fleet))
})

await t.test('that is one node of three', { timeout: 200_000 }, async (t) => {
  const { servers, address } = await startCluster(t)
  const options = { username: 'app', password: PASSWORD }

  for (const ioredis of [6, 5]) {
    await t.test(`ioredis ${ioredis}: it shares entries and clears with a Cluster client`, async (t) => {
      const prefix = `v${ioredis}:`
      const a = open(t, { prefix, client: clientOf({ kind: 'server', ports: address.ports, ioredis, options }) })
      const b = open(t, { prefix, client: clientOf({ ...address, options }) })
      await Promise.all(keys.map((key) => a.cache.set(key, key)))
      t.same(await b.cache.getMany(keys), keys)
      await a.cache.clearMany(keys)
      await eventually(async () => (await b.cache.getMany(keys)).every((value) => value === undefined))
      t.same(a.logger.warnings, [])
    })
  }

  for (const ioredis of [6, 5]) {
    await t.test(`ioredis ${ioredis}: a Cluster client's new password is used`, async (t) => {
      const setPassword = (password) => Promise.all(servers.map(({ admin }) => {
        return admin.acl('SETUSER', 'app', 'resetpass', `>${password}`)
      }))
      await setPassword(PASSWORD)
      const client = clientOf({ ...address, ioredis, options: { ...options } })
      const { cache } = open(t, { prefix: `p${ioredis}:`, client, strictInvalidation: true })
      const clears = () => cache.clearAll().then(() => !cache.stats().layers[1].skipped, () => false)
      // What ioredis does next depends on which node dropped it, and on chance.
      for (const [round, { admin }] of [...servers, ...servers].entries()) {
        await eventually(clears)
        await setPassword(`rotated-${round}`)
        await admin.client('KILL', 'USER', 'app')
        await eventually(async () => !await clears())
        client.options.redisOptions.password = `rotated-${round}`
      }
      t.ok(await eventually(clears))
    })
  }
})
