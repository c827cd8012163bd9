import { subscribe, unsubscribe } from 'node:diagnostics_channel'
import { redisLayer } from 'fastify-asc'
import { Redis } from 'ioredis'
import Redis5 from 'ioredis5'
import t from 'tap'
import { assertOutageLogged, BYPASSED, matching } from '../../fleet/suite/log.mjs'
import { timed } from '../../support/fleet.mjs'
import { eventually, openCache, origin, recorder, sleep } from '../../support/helpers.mjs'
import { startRedis } from '../../support/redis.mjs'

t.setTimeout(600_000)
const timeout = '30s'
const connections = async (admin) => (await admin.client('LIST')).trim().split('\n').length

for (const [version, Client] of [[6, Redis], [5, Redis5]]) {
  t.test(`ioredis ${version}: the client is left alone, and the last cache closes the connections`, async (t) => {
    const client = (await startRedis(t)).client({}, Client)
    await client.ping()
    const options = { ...client.options }
    const layers = [redisLayer({ client, timeout })]
    for (const round of ['first', 'again']) {
      const caches = ['a', 'b'].map((name) => openCache(t, { name, layers }))
      await caches[0].set('key', round)
      t.equal(await connections(client), 3)
      await caches[0].close()
      await caches[1].set('key', round)
      t.equal(await caches[1].get('key'), round)
      await caches[1].close()
      await eventually(async () => await connections(client) === 1)
    }
    t.strictSame(client.options, options)
  })

  t.test(`ioredis ${version}: options that change replies or queuing do not reach the layer`, async (t) => {
    const client = (await startRedis(t)).client(
      {
        stringNumbers: true,
        enableAutoPipelining: true,
        enableOfflineQueue: false,
        commandTimeout: 1,
        lazyConnect: true
      },
      Client
    )
    const [db, logger] = [origin({ key: 1 }), recorder()]
    const cache = openCache(t, { layers: [redisLayer({ client, timeout })], get: db.get, logger })
    t.same([await cache.get('key'), await cache.get('key'), db.loads, logger.warnings], [1, 1, 1, []])
  })

  t.test(`ioredis ${version}: a server that quotes the password does not get it into the log`, async (t) => {
    const server = await startRedis(t, { config: ['rename-command AUTH ""', 'rename-command HELLO ""'] })
    const logger = recorder()
    const cache = openCache(t, {
      layers: [redisLayer({ client: server.client({ password: 'secret', lazyConnect: true }, Client), timeout })],
      logger
    })
    t.equal(await cache.get('key', () => 1), 1)
    t.match(matching(logger.warnings, BYPASSED), [/unknown command .auth.$/])
  })
}

t.test('a replica is bypassed until it is promoted', async (t) => {
  const [master, replica] = [await startRedis(t), await startRedis(t)]
  const admin = replica.client()
  await admin.replicaof('127.0.0.1', master.port)
  const logger = recorder()
  const cache = openCache(t, { layers: [redisLayer({ url: replica.url, timeout })], logger })
  t.equal(await cache.get('key', () => 1), 1)
  await sleep(1200)
  await admin.replicaof('NO', 'ONE')
  await eventually(() => !cache.stats().layers[0].skipped)
  await cache.set('key', 2)
  t.equal(await cache.get('key'), 2)
  assertOutageLogged(t, logger)
  t.match(matching(logger.warnings, BYPASSED), [/READONLY/])
})

t.test('a user without channels gets one warning, and entries all the same', async (t) => {
  const server = await startRedis(t, { config: ['user app on >secret ~* resetchannels +@all'] })
  const [db, logger] = [origin({ key: 1 }), recorder()]
  const cache = openCache(t, {
    layers: [redisLayer({ url: server.url.replace('//', '//app:secret@'), timeout })],
    get: db.get,
    logger
  })
  t.same([await cache.get('key'), await cache.get('key'), db.loads], [1, 1, 1])
  await eventually(() => logger.warnings.length > 0)
  await sleep(1200)
  t.match(logger, { warnings: { length: 1, 0: /are not heard.*NOPERM/ }, infos: { length: 0 } })
})

t.test('a user needs no keys or channels outside the prefix', async (t) => {
  const server = await startRedis(t, { config: ['user app on >secret ~asc:* resetchannels &asc:* +@all'] })
  const logger = recorder()
  const open = () => openCache(t, {
    layers: ['memory', redisLayer({ url: server.url.replace('//', '//app:secret@'), timeout, maxLag: '1m' })],
    logger
  })
  const [a, b] = [open(), open()]
  await a.set('key', 1, { tags: ['tag'] })
  t.equal(await b.get('key'), 1)
  await a.clearTags(['tag'])
  await eventually(async () => !await b.has('key'))
  t.same(logger.warnings, [])
})

t.test('an outage goes to each logger once, and to diagnostics_channel', async (t) => {
  const server = await startRedis(t)
  const faults = []
  const listener = (fault) => faults.push(fault)
  subscribe('fastify-asc:fault', listener)
  t.teardown(() => unsubscribe('fastify-asc:fault', listener))
  const [layers, one, other] = [[redisLayer({ url: server.url, timeout })], recorder(), recorder()]
  const caches = [one, one, other].map((logger, index) => openCache(t, { name: `cache-${index}`, layers, logger }))
  await Promise.all(caches.map((cache) => cache.has('key')))
  await server.stop()
  const outages = () => faults.filter(({ message }) => message.includes('until it recovers'))
  await eventually(() => outages().length > 0)
  t.same([one, other].map(({ warnings }) => matching(warnings, BYPASSED).length), [1, 1])
  t.match(outages(), { length: 1, 0: { layer: 'redis' } })
})

t.test('closing waits neither for a long timeout nor for a connection', async (t) => {
  const server = await startRedis(t)
  const db = origin()
  const open = () => openCache(t, { layers: [redisLayer({ url: server.url, timeout: '1h' })], get: db.get })
  const [loading, reading] = [open(), open()]
  const hold = db.hold()
  const reads = [t.rejects(loading.get('leased'), { code: 'ASC_ERR_CLOSED' })]
  await Promise.all([hold.entered, reading.has('key')])
  server.freeze()
  const connecting = open()
  for (const cache of [reading, connecting]) reads.push(t.rejects(cache.get('key'), { code: 'ASC_ERR_CLOSED' }))
  await sleep(20)
  t.ok(await timed(() => Promise.all([loading.close(), reading.close(), connecting.close(), ...reads])) < 20_000)
})
