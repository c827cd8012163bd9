import { eventually, origin, sleep } from '../../support/helpers.mjs'

export async function storage (t, fleet) {
  await t.test('an entry has the same age on every instance', async (t) => {
    const settings = { ttl: '30s', staleIfError: '1h' }
    const [a, b] = [await fleet.join(t, settings), await fleet.join(t, settings)]
    t.equal(Math.round((b.hosts[0].now() - a.hosts[0].now()) / 1000), fleet.skew / 1000, 'whatever their clocks say')
    for (const [name, writer, reader] of [['forth', a, b], ['back', b, a]]) {
      await writer.cache.set(`long-${name}`, 1)
      await writer.cache.set(`short-${name}`, 1, { ttl: 100 })
      await sleep(110)
      t.same([await reader.cache.get(`long-${name}`), await reader.cache.get(`short-${name}`)], [1, undefined])
    }
  })

  await t.test('everything in Redis expires', async (t) => {
    const db = origin({ loaded: 1, failing: new Error('down'), held: 1 })
    const { cache } = await fleet.join(t, {
      ttl: '20s',
      notFoundTtl: '5s',
      staleIfError: '5s',
      get: db.get,
      tags: () => ['tag']
    })
    await Promise.allSettled(['loaded', 'failing', 'missing'].map((key) => cache.get(key)))
    await cache.set('written', 1)
    await cache.partition('tenant').set('written', 1)
    await cache.clearTags(['tag', 'unused'])
    await cache.clear('never-stored')
    const hold = db.hold()
    const held = cache.get('held')
    await hold.entered
    const lives = await Promise.all((await fleet.keys(t)).map(({ admin, key }) => admin.pttl(key)))
    t.ok(lives.length >= 7, 'entries, a lease, a ledger and the count of messages')
    t.same(lives.filter((life) => life === -1 || life > 60_000), [])
    hold.open()
    await held
  })

  await t.test('nothing that Redis evicts brings a cleared value back', async (t) => {
    const db = origin()
    const { cache, skipped } = await fleet.join(t, { memory: false, regional: false, get: db.get, tags: () => ['tag'] })
    const keys = Array.from({ length: 300 }, (_, index) => `key-${index}`)
    const fill = (word) => keys.forEach((key) => { db.rows[key] = word.padEnd(20_000) })
    const words = async () => [...new Set((await cache.getMany(keys)).map((value) => value.trim()))]

    fill('old')
    await words()
    fill('new')
    await cache.clearTags(['tag'])
    for (const { admin, key } of await fleet.keys(t, '*t::test')) await admin.del(key)
    t.same(await words(), ['new'], 'the record of cleared tags')

    fill('newer')
    await cache.clearTags(['tag'])
    t.teardown(() => fleet.onMasters((admin) => admin.config('SET', 'maxmemory', 0, 'maxmemory-policy', 'noeviction')))
    await fleet.onMasters(async (admin) => {
      const field = async (name) => Number(new RegExp(`^${name}:(\\d+)`, 'm').exec(await admin.info())[1])
      const used = await field('used_memory') - await field('mem_not_counted_for_evict')
      await admin.config('SET', 'maxmemory-policy', 'allkeys-random', 'maxmemory', used - 1_000_000)
      await eventually(async () => {
        if (await field('evicted_keys') > 0) return true
        await admin.config('SET', 'maxmemory', await field('maxmemory') - 200_000)
      })
    })
    t.same([await words(), await words()], [['newer'], ['newer']], 'keys at random, under maxmemory')
    await fleet.onMasters((admin) => admin.config('SET', 'maxmemory', 0))
    await eventually(() => !skipped())
  })

  await t.test('flushed scripts go unnoticed', async (t) => {
    const db = origin({ key: 'old' })
    const [a, b] = [await fleet.join(t, { get: db.get }), await fleet.join(t, { get: db.get })]
    const flush = () => Promise.all(fleet.servers.map(({ admin }) => admin.script('FLUSH')))
    await a.cache.clear('key')
    await a.cache.get('key')
    db.rows.key = 'new'
    await flush()
    await a.cache.clear('key')
    await eventually(() => b.heard.length === 2)
    await flush()
    t.same([await a.cache.get('key'), await fleet.stored(t, 'key'), db.loads, a.log.warnings], ['new', 'new', 2, []])
  })
}
