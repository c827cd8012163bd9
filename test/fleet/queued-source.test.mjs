import { redisLayer } from 'fastify-asc'
import t from 'tap'
import { eventually, openCache, origin } from '../support/helpers.mjs'
import { openNetwork } from '../support/network.mjs'
import { PATIENT, startRedis } from '../support/redis.mjs'

t.setTimeout(120_000)

t.test('a derived entry that Redis sent before a queued clear of its source arrived is not served', async (t) => {
  const redis = await startRedis(t)
  const { network, url } = await openNetwork(t, redis)
  const layers = () => [redisLayer({ url, ...PATIENT })]
  const db = origin({ key: 'old row' })
  const rows = openCache(t, { name: 'rows', layers: layers(), get: db.get })
  const cards = openCache(t, { name: 'cards', layers: layers(), get: (key) => rows.get(key) })
  await cards.get('key')
  const admin = redis.client()
  const queued = () => rows.stats().layers[0].queued

  // Only the source's keys are refused, so that the derived cache goes on reading.
  await admin.acl('SETUSER', 'default', 'resetkeys', '~*:cards*', '~*:rows', '~asc:bus', '~asc:probe', '~asc:t:')
  db.rows.key = 'new row'
  await rows.clear('key')
  t.equal(queued(), 1)
  const answer = network.stall(({ toRedis, text }) => !toRedis && text.includes('old row'))
  const reading = cards.get('key')
  await eventually(answer.caught)
  await admin.acl('SETUSER', 'default', 'allkeys')
  await eventually(() => queued() === 0)
  answer.release()
  t.equal(await reading, 'new row')
})
