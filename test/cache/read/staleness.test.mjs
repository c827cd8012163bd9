import t from 'tap'
import { fakeClock, gate, openCache, origin, recorder, settle } from '../../support/helpers.mjs'
import { mapStore } from '../../support/map-store.mjs'

/** A cache that loaded "old" `age` ago, in front of a row that is now "new". */
async function aged (t, age, options) {
  const clock = fakeClock(t)
  const logger = recorder()
  const db = origin({ key: 'old' })
  const contexts = []
  const get = (key, context) => {
    contexts.push(context)
    return db.get(key)
  }
  const cache = openCache(t, { ttl: 1000, logger, tags: () => ['tag'], get, ...options })
  await cache.get('key')
  db.rows.key = 'new'
  await clock.advance(age)
  return { clock, logger, db, cache, contexts }
}

for (const [name, age, options, staleHits] of [
  ['staleWhileRevalidate', 1400, { staleWhileRevalidate: 500 }, 3],
  ['refreshAhead', 800, { refreshAhead: 0.8 }, 0]
]) {
  t.test(`${name} answers at once, during one refresh`, async (t) => {
    const { db, cache, contexts } = await aged(t, age, options)
    const hold = db.hold()
    t.same([...await Promise.all([cache.get('key'), cache.get('key')]), await cache.get('key')], ['old', 'old', 'old'])
    hold.open()
    await settle()
    t.same([await cache.get('key'), db.loads, cache.stats().staleHits], ['new', 2, staleHits])
    t.same(contexts.map(({ previous }) => previous), [undefined, 'old'])
  })

  t.test(`${name}: a read past the window waits for the refresh that is under way`, async (t) => {
    const { clock, db, cache } = await aged(t, age, options)
    const hold = db.hold()
    await cache.get('key')
    await clock.advance(200)
    const late = cache.get('key')
    await settle()
    hold.open()
    t.same([await late, db.loads], ['new', 2])
  })

  for (const notFoundTtl of [0, 5000]) {
    t.test(`${name}: a refresh that finds the row gone removes it (notFoundTtl ${notFoundTtl})`, async (t) => {
      const { db, cache } = await aged(t, age, { ...options, notFoundTtl })
      delete db.rows.key
      t.equal(await cache.get('key'), 'old')
      await settle()
      t.equal(await cache.get('key'), undefined)
    })
  }
}

t.test('refreshAhead leaves a young value alone', async (t) => {
  const { db, cache } = await aged(t, 799, { refreshAhead: 0.8 })
  await cache.get('key')
  await settle()
  t.equal(db.loads, 1)
})

t.test('a failing refresh is logged once and backs off', async (t) => {
  const { clock, logger, db, cache } = await aged(t, 1000, { staleWhileRevalidate: '1h' })
  db.rows.key = new Error('database down')
  const loads = []
  for (const wait of [0, 249, 1, 499, 1]) {
    await clock.advance(wait)
    t.equal(await cache.get('key'), 'old')
    await settle()
    loads.push(db.loads)
  }
  t.same(loads, [2, 2, 3, 3, 4])
  t.same(logger.warnings.map((line) => line.includes('database down')), [true])
})

t.test('staleIfError serves the old value within its window, and tries again after one failure', async (t) => {
  const { clock, db, cache } = await aged(t, 1400, { staleIfError: 500 })
  db.rows.key = new Error('database down')
  const together = await Promise.all([cache.get('key'), cache.get('key')])
  t.same([...together, await cache.get('key'), db.loads], ['old', 'old', 'old', 3])
  await clock.advance(100)
  await t.rejects(cache.get('key'), db.rows.key)
})

t.test('staleIfError does not serve the old value while the loader works', async (t) => {
  const { cache } = await aged(t, 1400, { staleIfError: 500 })
  t.equal(await cache.get('key'), 'new')
})

t.test('softTimeout serves the old value while the load goes on', async (t) => {
  const { clock, db, cache, contexts } = await aged(t, 1000, { staleIfError: '1h', softTimeout: 50 })
  const hold = db.hold()
  let answer
  cache.get('key').then((value) => { answer = value })
  await clock.advance(49)
  t.equal(answer, undefined)
  await clock.advance(1)
  t.same([answer, await cache.get('key'), contexts[1].signal.aborted], ['old', 'old', false])
  hold.open()
  await settle()
  t.same([await cache.get('key'), db.loads], ['new', 2])
})

t.test('softTimeout waits when there is nothing to serve', async (t) => {
  const { clock, db, cache } = await aged(t, 1000, { softTimeout: 50 })
  const hold = db.hold()
  const answer = cache.get('key')
  await clock.advance(100)
  hold.open()
  t.equal(await answer, 'new')
})

for (const [method, argument] of [['clear', 'key'], ['clearTags', ['tag']], ['clearAll']]) {
  t.test(`after ${method} the value is not served as stale, even to a read that was waiting`, async (t) => {
    const { clock, db, cache, contexts } = await aged(t, 1000, { staleIfError: '1h', softTimeout: 50 })
    db.rows.key = new Error('database down')
    const hold = db.hold()
    const waiting = t.rejects(cache.get('key'), db.rows.key)
    await cache[method](argument)
    await clock.advance(50)
    hold.open()
    await waiting
    await t.rejects(cache.get('key'), db.rows.key)
    t.equal(contexts.at(-1).previous, undefined)
  })

  t.test(`after ${method} a read does not get the stale answer of a refresh under way`, async (t) => {
    const { db, cache } = await aged(t, 1000, { staleWhileRevalidate: '1h' })
    const hold = db.hold()
    await cache.get('key')
    db.rows.key = 'newest'
    await cache[method](argument)
    const later = cache.get('key')
    await settle()
    hold.open()
    t.equal(await later, 'newest')
  })
}

t.test('closing aborts a refresh, and logs nothing', async (t) => {
  const { logger, db, cache, contexts } = await aged(t, 1000, { staleWhileRevalidate: '1h' })
  db.hold()
  await cache.get('key')
  await cache.close()
  await settle()
  t.match(contexts[1].signal.reason, { code: 'ASC_ERR_CLOSED' })
  t.same(logger.warnings, [])
})

t.test('softTimeout serves an old value that a slow layer brings only afterwards', async (t) => {
  const store = mapStore()
  const { clock, db, cache } = await aged(t, 1000, { layers: [store], staleIfError: '1h', softTimeout: 50 })
  const slow = gate()
  store.after = () => slow
  db.hold()
  let answer
  cache.get('key').then((value) => { answer = value })
  await clock.advance(60)
  slow.open()
  await settle()
  t.equal(answer, 'old')
})

t.test("a hit that starts a refresh counts as the layer's hit", async (t) => {
  const { cache } = await aged(t, 900, { layers: ['memory', mapStore()], refreshAhead: 0.8 })
  await cache.get('key')
  await settle()
  t.match(cache.stats(), { hits: 1, misses: 1, loads: 2, layers: [{ hits: 1, misses: 1 }, { hits: 0, misses: 1 }] })
})
