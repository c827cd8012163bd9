import t from 'tap'
import { startServer } from '../../support/deployments.mjs'
import { Fleet } from '../../support/fleet.mjs'
import { eventually, origin } from '../../support/helpers.mjs'

const fleet = new Fleet(await startServer(t))
const [{ admin }] = fleet.servers
const ledgerOf = (t) => `${fleet.prefix(t)}t::test`

t.test('a full ledger forgets its oldest tags, but not what they cleared', async (t) => {
  const { cache, network } = await fleet.join(t, { memory: false })
  network.record = false
  await cache.set('cleared', 1, { tags: ['first'] })
  await cache.set('untagged', 1)
  await cache.clearTags(['first'])
  await cache.clearTags(Array.from({ length: 55_000 }, (_, index) => `tag-${index}`))
  await cache.set('recent', 1, { tags: ['first'] })
  await cache.clearTags(['last'])
  t.equal(await admin.zscore(ledgerOf(t), '"tfirst"'), null)
  t.ok(await admin.zcard(ledgerOf(t)) < 51_010)
  t.same(await cache.getMany(['cleared', 'untagged', 'recent']), [undefined, 1, 1])
})

t.test('a tag that was cleared before any living entry was stored is forgotten', async (t) => {
  const { cache } = await fleet.join(t, { memory: false, ttl: '1h' })
  const hoursAgo = (hours) => (Date.now() - hours * 3_600_000) * 1000
  const last = hoursAgo(0.5)
  await admin.zadd(ledgerOf(t), -7, 'epoch', -last, 'last', hoursAgo(2), '"tancient"', last, '"trecent"')
  await cache.set('key', 1, { tags: ['ancient'] })
  await cache.clearTags(['new'])
  t.same(await admin.zrangebyscore(ledgerOf(t), '(0', '+inf'), ['"trecent"', '"tnew"'])
  t.equal(await cache.get('key'), 1)
})

t.test('stamps rise although the clock of the server has gone back', async (t) => {
  const { cache } = await fleet.join(t, { memory: false })
  await admin.zadd(ledgerOf(t), -7, 'epoch', -(Date.now() + 3_600_000) * 1000, 'last')
  await cache.set('key', 1, { tags: ['tag'] })
  t.equal(await cache.get('key'), 1)
  await cache.clearTags(['tag'])
  t.equal(await cache.get('key'), undefined)
})

t.test('a ledger lives as long as its longest entry', async (t) => {
  const { cache } = await fleet.join(t, { memory: false })
  await cache.set('long', 1, { ttl: '1h' })
  await cache.set('short', 1, { ttl: '1s' })
  t.ok(await admin.pttl(ledgerOf(t)) > 3_000_000)
  await cache.set('endless', 1, { ttl: Infinity })
  await cache.set('short', 1, { ttl: '1s' })
  t.equal(await admin.pttl(ledgerOf(t)), -1)
})

t.test('a ledger that is evicted during a load takes the lease with it', async (t) => {
  const db = origin({ key: 'old' })
  const { cache } = await fleet.join(t, { get: db.get, tags: () => ['tag'] })
  const other = await fleet.join(t)
  const hold = db.hold()
  const slow = cache.get('key')
  await hold.entered
  await other.cache.clearTags(['tag'])
  await admin.del(ledgerOf(t))
  await other.cache.set('other', 1)
  hold.open()
  await slow
  t.equal(await fleet.stored(t, 'key'), undefined)
})

t.test('out of memory', async (t) => {
  const db = origin({ loading: 1 })
  const a = await fleet.join(t, { get: db.get, layer: { strictInvalidation: true } })
  const b = await fleet.join(t)
  await Promise.all([a.cache.set('key', 1), a.cache.set('tagged', 1, { tags: ['tag'] }), a.cache.set('rest', 1)])
  const hold = db.hold()
  const loading = a.cache.get('loading')
  await hold.entered
  await admin.config('SET', 'maxmemory', 1)
  t.teardown(() => admin.config('SET', 'maxmemory', 0))
  hold.open()
  t.equal(await loading, 1)
  t.same(await fleet.keys(t, '*:loading'), [], 'a write that is refused gives up its lease')
  await a.cache.clear('key')
  await a.cache.clearTags(['tag'])
  t.same(await b.cache.getMany(['key', 'tagged', 'rest']), [undefined, undefined, 1], 'invalidations go through')
  await a.cache.clearAll()
  await a.cache.clearTags(['tag'])
  await eventually(() => b.heard.length === 7)
  t.equal(await b.cache.get('rest'), undefined)
})
