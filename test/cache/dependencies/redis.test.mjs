import t from 'tap'
import { redisLayer } from 'fastify-asc'
import { eventually, gate, openCache, origin, recorder } from '../../support/helpers.mjs'
import { PATIENT, startRedis } from '../../support/redis.mjs'

const redis = await startRedis(t)
const client = redis.client()
t.beforeEach(() => client.flushall())

const layerAt = (url) => redisLayer({ url, ...PATIENT })

function instance (t, db, afterRead) {
  const layers = ['memory', layerAt(redis.url)]
  const users = openCache(t, { name: 'users', layers, get: db.get })
  const teams = openCache(t, { name: 'teams', layers, get: (id) => users.get(id).finally(afterRead) })
  const leagues = openCache(t, { name: 'leagues', layers, get: (id) => teams.get(id).finally(afterRead) })
  return { users, teams, leagues, close: () => Promise.all([users, teams, leagues].map((cache) => cache.close())) }
}

const worker = (t, url = redis.url) => openCache(t, { name: 'users', layers: [layerAt(url)] })

t.test('a worker that knows one cache clears every level, with nothing else running', async (t) => {
  const db = origin({ 1: 'Ada', 2: 'Bo' })
  const before = instance(t, db)
  await before.leagues.getMany(['1', '2'])
  await before.close()
  db.rows[1] = 'Grace'
  await worker(t).clear('1')
  const { leagues } = instance(t, db)
  t.same([await leagues.peek('2'), await leagues.get('1')], ['Bo', 'Grace'])
})

t.test('an entry that came from Redis has fallen when the clear resolves', async (t) => {
  const db = origin({ 1: 'Ada' })
  await instance(t, db).leagues.get('1')
  const { users, leagues } = instance(t, db)
  const banner = openCache(t, { name: 'banner', get: (id) => leagues.get(id) })
  await banner.get('1')
  db.rows[1] = 'Grace'
  await users.clear('1')
  t.equal(await banner.get('1'), 'Grace')
})

t.test('a dependency that is only inherited from a hit is recorded too', async (t) => {
  const db = origin({ 1: 'Ada' })
  const first = instance(t, db)
  await first.teams.get('1')
  const second = instance(t, db)
  await second.leagues.get('1')
  await Promise.all([first.close(), second.close()])
  db.rows[1] = 'Grace'
  await worker(t).clear('1')
  t.equal(await instance(t, db).leagues.get('1'), 'Grace')
})

for (const level of ['teams', 'leagues']) {
  t.test(`a worker's clear during the very first load of the ${level} wins`, async (t) => {
    const db = origin({ 1: 'Ada' })
    if (level === 'leagues') await instance(t, db).teams.get('1')
    const [read, finish] = [gate(), gate()]
    const first = instance(t, db, () => read.open() ?? finish)[level].get('1')
    await read
    db.rows[1] = 'Grace'
    await worker(t).clear('1')
    finish.open()
    t.same([await first, await instance(t, db)[level].get('1')], ['Ada', 'Grace'])
  })
}

t.test('what goes to Redis is not built from memory, which may trail it', async (t) => {
  const db = origin({ 1: 'Ada' })
  const { users, teams } = instance(t, db)
  await users.get('1')
  // As if a clear had reached Redis, and its message were on its way.
  await client.del(await client.keys('*e::users:1'))
  db.rows[1] = 'Grace'
  t.same([await users.get('1'), await teams.get('1')], ['Ada', 'Grace'])
})

t.test('a source that lives in memory alone keeps derived entries out of Redis', async (t) => {
  const logger = recorder()
  const users = openCache(t, { name: 'users', get: () => 'Ada' })
  const layers = ['memory', layerAt(redis.url)]
  const teams = openCache(t, { name: 'teams', logger, layers, get: (id) => users.get(id) })
  await teams.getMany(['1', '2'])
  t.ok(await teams.has('1'))
  t.equal(await openCache(t, { name: 'teams', layers: [layerAt(redis.url)] }).peek('1'), undefined)
  t.equal(logger.warnings.filter((line) => line.includes('Give both caches the same Redis')).length, 1)
})

t.test('a clear that Redis refuses holds for derived entries here, and reaches them later', async (t) => {
  const db = origin({ 1: 'Ada' })
  await instance(t, db).leagues.get('1')
  const { leagues } = instance(t, db)
  await leagues.get('1')
  await client.acl('SETUSER', 'worker', 'reset', 'on', '>secret', '~*', '&*', '+@all')
  const users = worker(t, redis.url.replace('//', '//worker:secret@'))
  await users.has('1')
  await client.acl('SETUSER', 'worker', '-@scripting')
  db.rows[1] = 'Grace'
  await users.clear('1')
  t.equal(await leagues.peek('1'), undefined)
  await client.acl('SETUSER', 'worker', '+@all')
  await eventually(() => users.stats().layers[0].queued === 0)
  t.equal(await instance(t, db).leagues.get('1'), 'Grace')
})

t.test('a dependent in memory forgets what it built from a cache that has closed', async (t) => {
  const { users, close } = instance(t, origin({ 1: 'Ada' }))
  const banner = openCache(t, { name: 'banner', get: (id) => id === 'own' ? 'kept' : users.get(id) })
  await banner.getMany(['1', 'own'])
  await close()
  t.same([await banner.peek('1'), await banner.peek('own')], [undefined, 'kept'])
})
