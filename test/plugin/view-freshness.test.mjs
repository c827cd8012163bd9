import { Readable } from 'node:stream'
import t from 'tap'
import { openApp, origin } from '../support/helpers.mjs'

/** Runs `handler` in one request. It gets the request's views, and the app's own handle of the users. */
async function inRequest (t, method, handler, settings = {}) {
  const db = origin({ 1: 'Ada', 2: 'Bo' })
  const app = await openApp(t, {
    caches: {
      users: { get: db.get, tags: (id) => [`user:${id}`], ...settings },
      teams: { get: (id, { cradle }) => cradle.users.get(id) }
    }
  })
  app.route({
    method,
    url: '/',
    handler: ({ diScope: { cradle: { users, teams } } }, reply) => {
      return handler({ db, users, teams, reply, shared: app.asc.cache('users') })
    }
  })
  return (await app.inject({ method, url: '/' })).body
}

const CHANGES = {
  clear: (users) => users.clear(1),
  set: (users) => users.set('1', 'Grace'),
  clearMany: (users) => users.clearMany(Array.from({ length: 200 }, (_, id) => id)),
  clearTags: (users) => users.clearTags(['user:1']),
  clearAll: (users) => users.clearAll(),
  'a clear that many others followed': async (users) => {
    for (let id = 1; id < 600; id += 2) await users.clear(id)
  }
}

for (const [name, change] of Object.entries(CHANGES)) {
  for (const [method, expected] of Object.entries({ PUT: 'Grace Grace', GET: 'Ada Ada' })) {
    t.test(`a ${method} after ${name} by another route`, async (t) => {
      t.equal(await inRequest(t, method, async ({ db, users, teams, shared }) => {
        await Promise.all([users.get('1'), teams.get('1')])
        db.rows[1] = 'Grace'
        await change(shared)
        return `${await users.get('1')} ${await teams.get('1')}`
      }), expected)
    })
  }
}

t.test('a write request keeps what was not cleared, and what it has set', async (t) => {
  t.equal(await inRequest(t, 'POST', async ({ db, users, shared }) => {
    await users.get('2')
    await users.set('3', 'Cy')
    await shared.clear('1')
    return `${await users.get('2')} ${await users.get('3')} ${db.loads}`
  }, { layers: [] }), 'Bo Cy 1')
})

t.test('a read that a clear overtook is not remembered', async (t) => {
  t.equal(await inRequest(t, 'PUT', async ({ db, users, shared }) => {
    const hold = db.hold()
    const early = users.get('1')
    await hold.entered
    db.rows[1] = 'Grace'
    await shared.clear('1')
    hold.open()
    return `${await early} ${await users.get('1')}`
  }), 'Ada Grace')
})

t.test('a view forgets the other spellings of a key that it sets', async (t) => {
  t.equal(await inRequest(t, 'GET', async ({ db, users }) => {
    await users.get('1')
    await users.set(1, db.rows[1] = 'Grace')
    return await users.get('1')
  }), 'Grace')
})

t.test('a hijacked reply remembers nothing', async (t) => {
  t.equal(await inRequest(t, 'GET', async ({ users, shared, reply }) => {
    reply.hijack()
    const first = await users.get('1')
    await shared.set('1', 'Grace')
    reply.raw.end(`${first} ${await users.get('1')}`)
  }), 'Ada Grace')
})

t.test('nor does one that is streaming', async (t) => {
  t.equal(await inRequest(t, 'GET', ({ users, shared, reply }) => Readable.from(async function * () {
    yield await users.get('1')
    while (!reply.raw.headersSent) await new Promise((resolve) => setImmediate(resolve))
    await shared.set('1', 'Grace')
    yield await users.get('1')
  }())), 'AdaGrace')
})
