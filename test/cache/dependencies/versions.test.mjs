// A release raises the version of one cache, and of none that is built from it.
import { redisLayer } from 'fastify-asc'
import { Redis } from 'ioredis'
import t from 'tap'
import { eventually, openApp } from '../../support/helpers.mjs'
import { cached } from '../../support/http.mjs'
import { PATIENT, startRedis } from '../../support/redis.mjs'

const redis = await startRedis(t)
const MANY = Array.from({ length: 1100 }, (_, id) => id)
const URLS = ['/page', '/teams', '/leagues', '/crowds']

/** Without memory, so that every hit is one in Redis. */
async function release (t, version) {
  const app = await openApp(t, {
    layers: [redisLayer({ url: redis.url, prefix: `${encodeURIComponent(t.name)}:`, ...PATIENT })],
    ttl: '1h',
    timeout: '60s',
    caches: {
      users: { version, getMany: (ids) => ids.map(() => `shape ${version}`) },
      teams: { get: (id, { cradle }) => cradle.users.get(id) },
      leagues: { get: (id, { cradle }) => cradle.teams.get(id) },
      crowds: { get: async (id, { cradle }) => (await cradle.users.getMany(MANY))[0] }
    }
  })
  const perUser = { config: { asc: { caches: { users: { partition: () => 'Ada' } } } } }
  app.get('/page', cached(), () => app.asc.cache('teams').get(2))
  app.get('/mine', perUser, (request, reply) => reply.cachedGet('users', 1))
  app.get('/:name', (request, reply) => reply.cachedGet(request.params.name, 1))
  await app.ready()
  return app
}

const isHit = async (app, url) => (await app.inject(url)).headers['cache-status'].startsWith('asc; hit')

t.test('what was built from another version is a miss, at any depth', async (t) => {
  for (const version of [2, 3, undefined, 2]) {
    const app = await release(t, version)
    for (const url of URLS) t.equal((await app.inject(url)).body, `shape ${version}`, url)
    for (const url of URLS) await eventually(() => isHit(app, url))
  }
})

t.test("instances of one version share what they built, and users' copies", async (t) => {
  const [one, other] = [await release(t, 2), await release(t, 2)]
  for (const url of ['/page', '/leagues', '/mine']) {
    await eventually(() => isHit(one, url))
    t.ok(await isHit(other, url), url)
  }
})

t.test('stored tags name the version that was read', async (t) => {
  const client = new Redis(redis.url)
  t.teardown(() => client.disconnect())
  const app = await release(t, 2)
  await eventually(() => isHit(app, '/teams'))
  const keys = await client.keys('stored*teams*')
  const hashes = await Promise.all(keys.map((key) => client.hvals(key).catch(() => [])))
  t.match(hashes.flat().join(), '"d:users v2"')
})
