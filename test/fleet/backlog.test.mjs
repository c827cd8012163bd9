// Invalidations that are made while one instance is cut off from a Redis that the others still use.
import t from 'tap'
import { startServer } from '../support/deployments.mjs'
import { Fleet } from '../support/fleet.mjs'
import { eventually, origin } from '../support/helpers.mjs'
import { disconnect } from './suite/disconnect.mjs'
import { matching } from './suite/log.mjs'

t.setTimeout(600_000)
const fleet = new Fleet(await startServer(t))

async function cutOff (t, layer) {
  const db = origin({ key: 'old', tagged: 'old', replaced: 'old', rest: 'old' })
  const settings = { get: db.get, tags: (key) => [key] }
  const [a, b] = [await fleet.join(t, { ...settings, layer }), await fleet.join(t, settings)]
  const keys = Object.keys(db.rows)
  await a.cache.getMany(keys)
  await b.cache.getMany(keys)
  const reconnect = await disconnect(a)
  for (const key of keys) db.rows[key] = 'new'
  return { a, b, db, keys, reconnect, queued: () => a.cache.stats().layers[1].queued }
}

t.test('they apply here at once, and arrive before Redis is read again', async (t) => {
  const { a, b, keys, reconnect, queued } = await cutOff(t)
  await Promise.all([a.cache.clear('key'), a.cache.clearTags(['tagged']), a.cache.set('replaced', 'new')])
  t.same([await a.cache.getMany(keys), queued()], [['new', 'new', 'new', 'old'], 3])
  t.equal(matching(a.log.warnings, /is queued/).length, 1)
  reconnect()
  const seen = new Set()
  await eventually(async () => {
    for (const value of await a.cache.getMany(keys.slice(0, 3))) seen.add(value)
    return !a.skipped() && b.heard.length === 3
  })
  t.same([[...seen], await b.cache.getMany(keys)], [['new'], ['new', 'new', 'new', 'old']])
})

t.test('with strictInvalidation they reject as well', async (t) => {
  const { a, b, keys, reconnect } = await cutOff(t, { strictInvalidation: true })
  const changes = [
    () => a.cache.clear('key'),
    () => a.cache.clearTags(['tagged']),
    () => a.cache.set('replaced', 'new'),
    () => a.cache.clearAll()
  ]
  for (const change of changes) {
    await t.rejects(change, { code: 'ASC_ERR_INVALIDATION_FAILED', message: /layer "redis"/ })
  }
  t.same(await a.cache.getMany(keys), ['new', 'new', 'new', 'new'])
  reconnect()
  await eventually(() => !a.skipped() && b.heard.length > 0)
  t.same(await b.cache.getMany(keys), ['new', 'new', 'new', 'new'])
  await t.resolves(a.cache.clear('key'))
})

t.test('too many become one clearAll', async (t) => {
  const { a, b, keys, reconnect, queued } = await cutOff(t)
  await Promise.all(Array.from({ length: 10_000 }, (_, index) => a.cache.clear(index)))
  t.equal(queued(), 10_000)
  await a.cache.clear('key')
  t.equal(queued(), 1)
  reconnect()
  await eventually(() => b.heard.length > 0)
  t.same([b.heard, await b.cache.getMany(keys)], [[{ kind: 'all' }], ['new', 'new', 'new', 'new']])
})

t.test('closing with some still queued says so', async (t) => {
  const { a } = await cutOff(t)
  await a.cache.clear('key')
  await a.cache.close()
  t.equal(matching(a.log.warnings, /closed with invalidations that never reached layer "redis"/).length, 1)
})

t.test('memory serves for maxLag, and past it only where staleIfError allows', async (t) => {
  const db = origin({ key: 'old' })
  const { cache, network } = await fleet.join(t, {
    get: db.get,
    staleIfError: '1h',
    layer: { maxLag: 200, timeout: 700 }
  })
  await cache.get('key')
  network.stall(() => true)
  db.rows.key = new Error('down')
  await eventually(async () => await cache.get('key') === 'old' && db.loads > 1)
  db.rows.key = 'new'
  t.equal(await cache.get('key'), 'new')
})
