import { AsyncLocalStorage } from 'node:async_hooks'
import t from 'tap'
import { aroundTransaction, toAbstractCache } from 'fastify-asc'
import { gate, openApp, openCache, origin, settle } from '../support/helpers.mjs'

/** One row, in a database whose transactions follow the async context. */
function database () {
  const open = new AsyncLocalStorage()
  let committed = 'old'
  return {
    read: async () => open.getStore()?.row ?? committed,
    transaction: (row, work) => open.run({ row }, async () => {
      await work()
      committed = row
    })
  }
}

t.test('a read goes to the loader, and nobody else gets its result', async (t) => {
  const db = database()
  const rows = openCache(t, { get: db.read })
  const pages = openCache(t, { name: 'pages', get: (id) => rows.get(id) })
  await pages.get('warm')
  const rollback = new Error('rolled back')
  await t.rejects(aroundTransaction(() => db.transaction('draft', async () => {
    t.same(await pages.getMany(['warm', 'cold']), ['draft', 'draft'])
    throw rollback
  })), rollback)
  t.same([await rows.peek('cold'), await pages.peek('cold'), await pages.peek('warm')], [undefined, undefined, 'old'])
})

t.test('a batch does not mix reads from inside and outside', async (t) => {
  const db = database()
  const rows = openCache(t, { getMany: (ids) => Promise.all(ids.map(db.read)) })
  const [inside, commit] = [gate(), gate()]
  const work = aroundTransaction(() => db.transaction('draft', () => inside.open(rows.getMany([1, 2])) ?? commit))
  t.same(await Promise.all([inside, rows.getMany([1, 3])]), [['draft', 'draft'], ['old', 'old']])
  commit.open()
  await work
})

const CHANGES = {
  clear: (rows) => rows.clear(1),
  clearMany: (rows) => rows.clearMany([1]),
  set: (rows) => rows.set(1, 'uncommitted'),
  clearTags: (rows) => rows.clearTags(['rows']),
  clearAll: (rows) => rows.clearAll()
}

for (const [name, change] of Object.entries(CHANGES)) {
  t.test(`${name} in a nested call is made again when the outermost ends`, async (t) => {
    const db = database()
    const rows = openCache(t, { get: db.read, tags: () => ['rows'] })
    const changed = gate()
    const reader = changed.then(() => rows.get(1))
    const result = await aroundTransaction(() => db.transaction('new', async () => {
      await aroundTransaction(() => change(rows))
      changed.open()
      t.equal(await reader, 'old')
    }).then(() => 'done'))
    t.same([result, await rows.get(1)], ['done', 'new'])
  })
}

t.test('a clear is made again after a failure too', async (t) => {
  const rows = openCache(t, {})
  const cleared = gate()
  const writer = cleared.then(() => rows.set(1, 'meanwhile'))
  await t.rejects(aroundTransaction(async () => {
    await rows.clear(1)
    cleared.open()
    await writer
    throw new Error('the answer to the commit was lost')
  }), /was lost/)
  t.notOk(await rows.has(1))
})

t.test('work that outlives the transaction uses the cache as usual', async (t) => {
  const rows = openCache(t, { get: () => 'row' })
  const [ended, other] = [gate(), gate()]
  const running = aroundTransaction(() => other)
  let late
  await aroundTransaction(() => { late = ended.then(() => rows.get(1)) })
  ended.open()
  await late
  t.ok(await rows.has(1))
  other.open()
  await running
})

t.test('a view neither serves nor keeps a value within a transaction', async (t) => {
  const db = database()
  const app = await openApp(t, { caches: { rows: { get: db.read } } })
  app.get('/', async (request) => {
    const rows = request.diScope.resolve('rows')
    const seen = [await rows.get(1)]
    await aroundTransaction(() => db.transaction('draft', async () => {
      seen.push(await rows.get(1), await rows.get(2))
      throw new Error('rolled back')
    })).catch(() => {})
    return [...seen, await rows.get(2)]
  })
  t.same((await app.inject('/')).json(), ['old', 'draft', 'draft', 'old'])
})

t.test('a loader that asks for its own key fails, and does not recurse', async (t) => {
  let calls = 0
  const rows = openCache(t, {
    async get (id) {
      await settle()
      return ++calls < 5 ? await rows.get(id) : 'gave up'
    }
  })
  await t.rejects(aroundTransaction(() => rows.get(1)), { code: 'ASC_ERR_LOADER_CYCLE' })
})

t.test('the abstract-cache adapter still stores', async (t) => {
  const sessions = toAbstractCache(openCache(t, {}))
  await aroundTransaction(() => sessions.set('id', 'session', 60_000))
  t.equal((await sessions.get('id')).item, 'session')
})

t.test('work must be a function', async (t) => {
  await t.rejects(aroundTransaction(Promise.resolve()), { code: 'ASC_ERR_INVALID_OPTION', message: /db\.transaction/ })
})

t.test('a detached load runs in the context of the boot, and still has dependencies', async (t) => {
  const context = new AsyncLocalStorage()
  const users = openCache(t, { name: 'users', get: origin({ 1: 'Ada' }).get })
  const get = async () => [context.getStore(), await users.get('1')]
  const loaders = [{ get }, { getMany: (ids) => Promise.all(ids.map(get)) }]
  for (const loader of loaders) {
    const rows = context.run('boot', () => openCache(t, { detached: true, ...loader }))
    t.same(await context.run('request', () => rows.get(1)), ['boot', 'Ada'])
    await users.clear('1')
    t.notOk(await rows.has(1))
  }
})
