// Ordinary code in which a value reaches a result by a side door.
import t from 'tap'
import { fakeClock, gate, openApp, openCache } from '../../support/helpers.mjs'

/** A cache of one name, which `rename` changes and clears. */
function names (t) {
  let name = 'Ada'
  const users = openCache(t, { name: 'users', ttl: '1h', get: () => name })
  const rename = (next) => {
    name = next
    return users.clear(1)
  }
  return { users, rename }
}

t.test("an inline loader depends on what it reads through its caller's cradle", async (t) => {
  let name = 'Ada'
  const app = await openApp(t, {
    ttl: '1h',
    caches: {
      users: { get: () => name },
      fragments: {},
      teams: { get: (id, { cradle }) => cradle.fragments.get(id, async () => `<${await cradle.users.get(id)}>`) }
    }
  })
  await app.ready()
  t.equal(await app.asc.cache('teams').get(1), '<Ada>')
  name = 'Grace'
  await app.asc.cache('users').clear(1)
  t.equal(await app.asc.cache('teams').get(1), '<Grace>')
})

t.test("a cache that was kept from one load's cradle counts for the load that uses it", async (t) => {
  let name = 'Ada'
  let users
  const [entered, held] = [gate(), gate()]
  async function get (id, { cradle }) {
    users ??= cradle.users
    if (id !== 'slow') return await users.get(id)
    entered.open()
    return await held
  }
  const app = await openApp(t, { ttl: '1h', caches: { users: { get: () => name }, teams: { get } } })
  await app.ready()
  const teams = app.asc.cache('teams')
  const slow = teams.get('slow')
  await entered
  t.equal(await teams.get(1), 'Ada')
  held.open('done')
  await slow
  name = 'Grace'
  await app.asc.cache('users').clear(1)
  t.equal(await teams.get(1), 'Grace')
})

t.test('a fallback for a failed read depends on what the failed loader had read', async (t) => {
  const { users, rename } = names(t)
  const badges = openCache(t, {
    name: 'badges',
    async get (id) {
      if (await users.get(id) === 'Ada') throw new Error('not a member')
      return 'member'
    }
  })
  const cards = openCache(t, { name: 'cards', ttl: '1h', get: (id) => badges.get(id).catch(() => 'guest') })
  t.equal(await cards.get(1), 'guest')
  await rename('Grace')
  t.equal(await cards.get(1), 'member')
})

t.test('what was built from a missing row falls with the tag that the row now has', async (t) => {
  const rows = {}
  const users = openCache(t, { name: 'users', get: (id) => rows[id], tags: () => ['people'] })
  const cards = openCache(t, { name: 'cards', ttl: '1h', get: async (id) => await users.get(id) ?? 'nobody' })
  t.equal(await cards.get(1), 'nobody')
  rows[1] = 'Ada'
  await users.clearTags(['people'])
  t.strictSame([await users.get(1), await cards.get(1)], ['Ada', 'Ada'])
})

t.test('a refresh that returns the previous value keeps its dependencies', async (t) => {
  const { users, rename } = names(t)
  const clock = fakeClock(t)
  const cards = openCache(t, {
    name: 'cards', ttl: 1000, staleIfError: '1h', get: (id, { previous }) => previous ?? users.get(id)
  })
  await cards.get(1)
  await clock.advance(1001)
  t.equal(await cards.get(1), 'Ada')
  await rename('Grace')
  t.equal(await cards.get(1), 'Grace')
})

t.test('a clear passes a cache in between that has been closed', async (t) => {
  const { users, rename } = names(t)
  const cards = openCache(t, {
    name: 'cards',
    ttl: '1h',
    async get (id) {
      const scratch = openCache(t, { name: 'scratch', get: (id) => users.get(id) })
      return await scratch.get(id).finally(() => scratch.close())
    }
  })
  t.equal(await cards.get(1), 'Ada')
  await rename('Grace')
  t.equal(await cards.get(1), 'Grace')
})

t.test('a load depends on what a request-scoped value that it uses was built from', async (t) => {
  let name = 'Ada'
  const app = await openApp(t, {
    ttl: '1h',
    caches: {
      users: { get: () => name },
      me: { scope: 'request', get: (id, { cradle }) => cradle.users.get(id) },
      cards: { partition: () => 'acme' }
    }
  })
  app.get('/', async ({ diScope: { cradle } }) => {
    await cradle.me.get(1)
    return await cradle.cards.get(1, () => cradle.me.get(1))
  })
  t.equal((await app.inject('/')).body, 'Ada')
  name = 'Grace'
  await app.asc.cache('users').clear(1)
  t.equal((await app.inject('/')).body, 'Grace')
})
