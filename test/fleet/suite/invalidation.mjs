import { eventually, origin } from '../../support/helpers.mjs'

const CHANGES = {
  clear: (cache) => cache.clear('key'),
  clearTags: (cache) => cache.clearTags(['declared']),
  'clearTags of a tag that the loader adds at its end': (cache) => cache.clearTags(['late']),
  clearAll: (cache) => cache.clearAll(),
  set: (cache) => cache.set('key', 'new')
}

function settingsFor (db) {
  return {
    staleWhileRevalidate: '1h',
    staleIfError: '1h',
    tags: (key) => key === 'key' ? ['declared'] : [],
    async get (key, { addTags }) {
      const row = await db.get(key)
      if (key === 'key') addTags('late')
      return row
    }
  }
}

export async function invalidation (t, fleet) {
  async function pair (t) {
    const db = origin({ key: 'old', other: 'kept' })
    return { db, a: await fleet.join(t, settingsFor(db)), b: await fleet.join(t, settingsFor(db)) }
  }

  for (const [name, change] of Object.entries(CHANGES)) {
    for (const where of ['here', 'elsewhere']) {
      await t.test(`${name}, ${where}, during a load`, async (t) => {
        const { db, a, b } = await pair(t)
        const hold = db.hold()
        const slow = a.cache.get('key')
        await hold.entered
        db.rows.key = 'new'
        // With the message held back, it is Redis that has to refuse the old value.
        a.network.stall(({ subscriber }) => subscriber)
        await change(where === 'here' ? a.cache : b.cache)
        const later = (where === 'here' ? a : b).cache.get('key')
        hold.open()
        t.equal(await slow, 'old')
        t.not(await fleet.stored(t, 'key'), 'old')
        t.same([await later, await a.cache.get('key'), await b.cache.get('key')], ['new', 'new', 'new'])
      })

      await t.test(`${name}, ${where}, while Redis's answer is on its way to memory`, async (t) => {
        const { db, a, b } = await pair(t)
        await b.cache.get('key')
        const answer = a.network.stall(({ toRedis, text }) => !toRedis && text.includes('J"old"'))
        const slow = a.cache.get('key')
        await eventually(answer.caught)
        db.rows.key = 'new'
        const changed = change(where === 'here' ? a.cache : b.cache)
        await eventually(async () => where === 'here' ? await fleet.stored(t, 'key') !== 'old' : a.heard.length > 0)
        answer.release()
        await changed
        t.equal(await slow, 'old')
        t.equal(await a.cache.get('key'), 'new')
      })
    }

    await t.test(`${name} reaches the memory of another instance`, async (t) => {
      const { db, a, b } = await pair(t)
      await b.cache.getMany(['key', 'other'])
      const missed = b.missed.count
      db.rows.key = 'new'
      await change(a.cache)
      await eventually(() => b.heard.length > 0)
      t.equal(b.cache.stats().entries, name === 'clearAll' ? 0 : 1, 'and leaves the rest')
      await eventually(async () => await b.cache.get('key') === 'new')
      t.equal(b.missed.count, missed)
    })
  }

  await t.test('a context on memory alone hears invalidations', async (t) => {
    const db = origin({ key: 'old' })
    const { app, asc, heard } = await fleet.app(t, { get: db.get })
    await app.register(async (local) => {
      await local.register(asc.ascPlugin, { layers: [asc.memoryLayer()] })
      local.get('/local/:key', (request, reply) => reply.cachedGet('test', request.params.key))
    })
    const worker = await fleet.join(t)
    const read = async () => (await app.inject('/local/key')).body
    t.same([await read(), await read(), db.loads, await fleet.stored(t, 'key')], ['old', 'old', 1, undefined])
    db.rows.key = 'new'
    await worker.cache.clear('key')
    await eventually(() => heard.length > 0)
    t.equal(await read(), 'new')
  })

  await t.test('a worker and an app share entries', async (t) => {
    const db = origin({ loaded: { at: new Date(5) } })
    const { app } = await fleet.app(t, { get: db.get })
    const worker = await fleet.join(t)
    await worker.cache.set('computed', { total: 3 })
    t.same((await app.inject('/computed')).json(), { total: 3 })
    await app.inject('/loaded')
    t.strictSame(await worker.cache.get('loaded'), { at: new Date(5) })
    t.equal(db.loads, 1)
  })
}
