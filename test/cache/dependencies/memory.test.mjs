import { EventEmitter, once } from 'node:events'
import t from 'tap'
import { fakeClock, gate, mapLayer, openApp, openCache, origin, recorder, settle } from '../../support/helpers.mjs'
import { mapStore } from '../../support/map-store.mjs'

const CLEARS = {
  clear: (users) => users.clear('1'),
  'clear by number': (users) => users.clear(1),
  clearMany: (users) => users.clearMany(['1', '9']),
  set: (users, name) => users.set('1', name),
  clearTags: (users) => users.clearTags(['user:1']),
  clearAll: (users) => users.clearAll()
}

/** Users, teams that show a user, and leagues that show a team. */
function levels (t, { users: userSettings, teams: teamSettings } = {}) {
  const db = origin({ 1: 'Ada', 2: 'Bo' })
  const logger = recorder()
  const users = openCache(t, { name: 'users', get: db.get, tags: (id) => [`user:${id}`], ...userSettings })
  const team = async (id) => `team ${await users.get(id)}`
  const teams = openCache(t, { name: 'teams', logger, get: team, ...teamSettings })
  const leagues = openCache(t, { name: 'leagues', get: async (id) => `league ${await teams.get(id)}` })
  return { db, users, teams, leagues, warnings: logger.warnings }
}

for (const [name, clear] of Object.entries(CLEARS)) {
  for (const warm of ['nothing', 'users', 'teams']) {
    t.test(`${name} reaches two levels up, with ${warm} cached before`, async (t) => {
      const caches = levels(t)
      const { db, users, leagues } = caches
      await caches[warm]?.get('1')
      await Promise.all([leagues.get('1'), leagues.get('2')])
      await clear(users, db.rows[1] = 'Grace')
      t.equal(await leagues.peek('2'), name === 'clearAll' ? undefined : 'league team Bo')
      t.equal(await leagues.get('1'), 'league team Grace')
    })
  }

  t.test(`${name} during the derived load wins`, async (t) => {
    const { db, users } = levels(t)
    const [read, finish] = [gate(), gate()]
    const slow = openCache(t, { get: (id) => users.get(id).finally(() => read.open() ?? finish) })
    const first = slow.get('1')
    await read
    await clear(users, db.rows[1] = 'Grace')
    const second = slow.get('1')
    finish.open()
    t.same([await first, await second, await slow.get('1')], ['Ada', 'Grace', 'Grace'])
  })
}

t.test('a load that joins a load of the source depends on it', async (t) => {
  const { db, users, teams } = levels(t)
  const hold = db.hold()
  const reads = Promise.all([users.get('1'), teams.get('1')])
  await settle()
  hold.open()
  await reads
  t.equal(db.loads, 1)
  await users.clear('1')
  t.equal(await teams.peek('1'), undefined)
})

t.test('every way to read counts, whether or not it finds anything', async (t) => {
  const { users } = levels(t)
  const ways = {
    getMany: () => users.getMany(['3']),
    has: () => users.has('3'),
    peek: () => users.peek('3'),
    missing: () => users.get('3'),
    failed: () => users.get('3', () => { throw new Error('down') }).catch(() => {})
  }
  const derived = openCache(t, { get: (way) => ways[way]().then(() => 'built') })
  for (const way of Object.keys(ways)) {
    await derived.get(way)
    const before = await derived.has(way)
    await users.clear('3')
    t.same([before, await derived.has(way)], [true, false], way)
  }
})

t.test('each entry of a batch falls with what the batch read', async (t) => {
  const { db, users } = levels(t)
  const teams = openCache(t, { getMany: (ids) => users.getMany(ids) })
  await teams.getMany(['1', '2'])
  await users.clear('7')
  t.equal(await teams.peek('2'), 'Bo')
  await users.set('2', db.rows[2] = 'Cy')
  t.same(await teams.getMany(['1', '2']), ['Ada', 'Cy'])
})

t.test('a background refresh collects its own dependencies, and gives its caller none', async (t) => {
  const clock = fakeClock(t)
  const { users } = levels(t, { users: { ttl: '1h' } })
  let source = '1'
  const newest = openCache(t, { name: 'newest', ttl: 1000, refreshAhead: 0.5, get: () => users.get(source) })
  const banner = openCache(t, { name: 'banner', get: () => newest.get('user') })
  await newest.get('user')
  source = '2'
  await clock.advance(600)
  t.equal(await banner.get('top'), 'Ada')
  await settle()
  await users.clear('2')
  t.same([await newest.peek('user'), await banner.peek('top')], [undefined, 'Ada'])
})

t.test('what is built from a stale value is not kept, at any level', async (t) => {
  const clock = fakeClock(t)
  const { db, users, teams, leagues } = levels(t, { users: { ttl: 100, staleWhileRevalidate: '1h' } })
  await users.get('1')
  db.rows[1] = 'Grace'
  await clock.advance(200)
  t.equal(await leagues.get('1'), 'league team Ada')
  t.same([await teams.has('1'), await leagues.has('1')], [false, false])
  t.equal(await leagues.get('1'), 'league team Grace')
})

t.test('expiry is not a clear', async (t) => {
  const clock = fakeClock(t)
  const { users, teams } = levels(t, { users: { ttl: 100 } })
  await teams.get('1')
  await clock.advance(5000)
  t.same([await users.has('1'), await teams.has('1')], [false, true])
  await users.clear('1')
  t.notOk(await teams.has('1'), 'and the clear of an expired value still arrives')
})

t.test('a clear in one partition leaves what was built from another', async (t) => {
  const plans = openCache(t, { name: 'plans', get: (_, { partition }) => partition })
  const bills = openCache(t, { get: (tenant) => plans.partition(tenant).get('plan') })
  for (const clear of [(cache) => cache.clear('plan'), (cache) => cache.clearAll()]) {
    await bills.getMany(['a', 'b'])
    await clear(plans.partition('a'))
    t.same([await bills.peek('a'), await bills.peek('b')], [undefined, 'b'])
  }
})

t.test('caches that read each other, and their own other keys', async (t) => {
  let base = 0
  const even = openCache(t, { name: 'even', get: async (n) => n === 0 ? base : await odd.get(n - 1) + 1 })
  const odd = openCache(t, {
    name: 'odd',
    get: async (n) => n > 4 ? await odd.get(n - 2) + 2 : await even.get(n - 1) + 1
  })
  t.equal(await even.get(8), 8)
  base = 100
  await odd.clear(5)
  t.same([await odd.has(3), await odd.has(7), await even.has(8)], [true, false, false])
  await even.clear(0)
  t.equal(await even.get(8), 108)
})

t.test('a read by a timer that outlives its load is nobody\'s dependency', async (t) => {
  const { db, users } = levels(t)
  const [late, busy] = [gate(), db.hold()]
  const other = users.get('2')
  const derived = openCache(t, { get: () => setTimeout(() => late.open(users.get('1')), 0) && 'built' })
  const outer = openCache(t, { get: () => derived.get('a').finally(() => late) })
  await outer.get('a')
  busy.open()
  await other
  await users.clear('1')
  t.same([await derived.has('a'), await outer.has('a')], [true, true])
})

t.test('past a thousand keys, an entry depends on all of the cache', async (t) => {
  const rows = openCache(t, { name: 'rows', get: (id) => id })
  const lists = openCache(t, { get: (length) => rows.getMany(Array.from({ length }, (_, id) => id)) })
  await lists.getMany([1000, 1001])
  await rows.clear('unrelated')
  t.same([await lists.has(1000), await lists.has(1001)], [true, false])
})

t.test('a loader that undoes its own result is told once', async (t) => {
  const { users } = levels(t)
  const logger = recorder()
  const primer = openCache(t, { logger, get: (id) => users.set(id, 'primed').then(() => users.get(id)) })
  t.same([await primer.get('1'), await primer.get('1')], ['primed', 'primed'])
  t.match(logger.warnings, [/sets or clears a key that it also reads.*"track: false"/])
  t.equal(logger.warnings.length, 1)
})

for (const [kind, make] of Object.entries({ plain: mapLayer, store: mapStore })) {
  t.test(`a ${kind} layer, which other processes' clears would not reach`, async (t) => {
    const layer = make()
    const { db, users, teams, warnings } = levels(t, { teams: { layers: ['memory', layer] } })
    await teams.getMany(['1', '2'])
    t.equal((layer.values ?? layer.entries).size, 0)
    t.ok(await teams.has('1'), 'memory has the entry')
    await users.set('1', db.rows[1] = 'Grace')
    t.equal(await teams.get('1'), 'team Grace')
    t.equal(warnings.length, 1)
    t.match(warnings[0], /built from cache "users" is not stored in layer .*"track: false"/)
  })

  t.test(`track: false gives the ${kind} layer its entries back`, async (t) => {
    const layer = make()
    const { users, teams, leagues, warnings } = levels(t, { teams: { layers: [layer], track: false } })
    await leagues.get('1')
    await users.clear('1')
    t.same([await teams.has('1'), await leagues.has('1'), warnings], [true, true, []])
  })
}

t.test('a read through the cradle counts without an async context', async (t) => {
  const pool = new EventEmitter()
  const inCallback = (_, { cradle }) => new Promise((resolve) => {
    pool.once('row', () => resolve(cradle.users.get('1')))
    pool.emit('asked')
  })
  const app = await openApp(t, {
    caches: { users: { get: () => 'Ada' }, called: { get: inCallback }, untracked: { get: inCallback, track: false } }
  })
  for (const cache of ['called', 'untracked'].map(app.asc.cache)) {
    const asked = once(pool, 'asked')
    const read = cache.get('a')
    await asked
    pool.emit('row')
    t.equal(await read, 'Ada')
    t.ok(await cache.has('a'))
    await app.asc.cache('users').clear('1')
    t.notOk(await cache.has('a'))
  }
})
