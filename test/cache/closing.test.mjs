import t from 'tap'
import { redisLayer } from 'fastify-asc'
import { gate, openApp, openCache, origin, settle } from '../support/helpers.mjs'
import { startRedis } from '../support/redis.mjs'

const { url } = await startRedis(t)
const redis = (prefix) => redisLayer({ url, prefix, timeout: '10s' })

for (const [method, ...args] of [['clear', 'key'], ['set', 'key', 'new']]) {
  t.test(`closing waits for a ${method} that is under way`, async (t) => {
    const db = origin({ key: 'old' })
    const open = () => openCache(t, { name: method, layers: [redis('regional:'), redis('global:')], get: db.get })
    const cache = open()
    await cache.get('key')
    db.rows.key = 'new'
    await Promise.all([cache[method](...args), cache.close()])
    t.equal(await open().get('key'), 'new')
  })
}

t.test('closing an app waits for a clear to reach the cached responses', async (t) => {
  const db = origin({ key: 'old' })
  const open = async () => {
    const app = await openApp(t, { layers: [redis('app:')], caches: { rows: { get: db.get } } })
    app.get('/', { config: { asc: { response: true } } }, (_, reply) => reply.cachedGet('rows', 'key'))
    return { app, body: (await app.inject('/')).body }
  }
  const { app } = await open()
  db.rows.key = 'new'
  await Promise.all([app.asc.cache('rows').clear('key'), app.close()])
  t.equal((await open()).body, 'new')
})

t.test('closing ends a read that waits for a layer', async (t) => {
  const cache = openCache(t, { timeout: Infinity, layers: [{ get: gate }], get: () => 'row' })
  const waiting = t.rejects(cache.get('key'), { code: 'ASC_ERR_CLOSED' })
  await settle()
  await cache.close()
  await waiting
})

t.test('a closed cache refuses a read that needs no loader', async (t) => {
  const cache = openCache(t, { layers: [{ get: () => 'row' }] })
  await cache.close()
  await t.rejects(cache.get('key'), { code: 'ASC_ERR_CLOSED' })
})
