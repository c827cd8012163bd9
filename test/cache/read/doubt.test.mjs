// Reads that arrive after a tag was cleared, while a load from before it is still in flight.
import t from 'tap'
import { redisLayer } from 'fastify-asc'
import { fakeClock, openCache, origin, settle } from '../../support/helpers.mjs'
import { startRedis } from '../../support/redis.mjs'

async function loading (cache, db, options) {
  const held = db.hold()
  const early = cache.get('key', options)
  await held.entered
  db.rows.key = 'new'
  return { held, early }
}

t.test('a load that is known to be spoilt gives up its lease to the next read', async (t) => {
  const { url } = await startRedis(t)
  for (const clear of [(cache) => cache.clearAll(), (cache) => cache.clearTags(['known'])]) {
    const db = origin({ key: 'old' })
    const layers = [redisLayer({ url, timeout: '30s', maxLag: '1m' })]
    const cache = openCache(t, { timeout: Infinity, layers, get: db.get }).partition('acme')
    await cache.clear('key')
    const { held, early } = await loading(cache, db, { tags: ['known'] })
    await clear(cache)
    t.equal(await cache.get('key'), 'new')
    held.open()
    t.same([await early, await cache.get('key'), db.loads], ['old', 'new', 2])
  }
})

t.test("the failure of a load from before the clear is not the later read's", async (t) => {
  const db = origin({ key: new Error('old trouble') })
  const cache = openCache(t, { get: db.get })
  const { held, early } = await loading(cache, db)
  await cache.clearTags(['unknown'])
  const later = cache.get('key')
  held.open()
  await t.rejects(early)
  t.equal(await later, 'new')
})

t.test("one tenant's clear does not put another's load in doubt", async (t) => {
  const clock = fakeClock(t)
  const db = origin({ key: 'old' })
  const cache = openCache(t, { get: db.get })
  const { held } = await loading(cache.partition('a'), db)
  await cache.partition('b').clearAll()
  await cache.partition('b').clearTags(['tag'])
  const later = cache.partition('a').get('key')
  await clock.advance(1000)
  held.open()
  t.same([await later, db.loads], ['old', 1])
})

t.test('a load that outlasts more cleared tags than are tracked counts as cleared', async (t) => {
  const db = origin({ key: 'old' })
  const cache = openCache(t, { get: db.get })
  const { held, early } = await loading(cache, db)
  for (let round = 0; round < 21; round++) {
    await cache.clearTags(Array.from({ length: 1000 }, (_, index) => `${round} ${index}`))
  }
  held.open()
  await early
  await settle()
  t.equal(await cache.get('key'), 'new')
})
