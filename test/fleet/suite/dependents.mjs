import { eventually } from '../../support/helpers.mjs'
import { instanceOn, keyChange } from './stores.mjs'

const CHANGES = [
  keyChange('1'), { kind: 'keys', ids: ['0', '1'] }, { kind: 'tags', tags: ['tadmin'] }, { kind: 'all' }
]

export async function dependents (t, fleet) {
  /** An app with `users` and two caches built from it, and a worker that knows `users` alone. */
  const setUp = async (t) => {
    const [app, worker] = [await instanceOn(t, fleet), await instanceOn(t, fleet)]
    const [users, teams, pages] = await Promise.all(['users', 'teams', 'pages'].map((name) => app.open(name)))
    return { app, worker, users, teams, pages, source: await worker.open('users') }
  }
  const reopened = async (t, name) => await (await instanceOn(t, fleet)).open(name)
  const loseRecords = async (t) => {
    for (const { admin, key } of await fleet.keys(t, '*t::users')) await admin.del(key)
  }

  for (const change of CHANGES) {
    await t.test(`a clear of kind "${change.kind}" finds them with no other instance running`, async (t) => {
      const { users, teams, pages, source } = await setUp(t)
      await teams.put('a', 'old', [users, '1', ['tadmin']])
      await pages.put('a', 'old', [users, '1', ['tadmin']], [teams, 'a'])
      await pages.put('unrelated', 'kept', [users, '2'])
      await pages.put('independent', 'kept')
      await Promise.all([users, teams, pages].map(({ store }) => store.close()))
      await source.clear(change)
      t.same(await (await reopened(t, 'teams')).values('a'), [undefined])
      const left = await (await reopened(t, 'pages')).values('a', 'unrelated', 'independent')
      t.same(left, [undefined, change.kind === 'all' ? undefined : 'kept', 'kept'])
    })
  }

  await t.test('the record outlives clearAll', async (t) => {
    const { users, teams, source } = await setUp(t)
    await teams.store.dependOn(users.scope)
    await source.clear({ kind: 'all' })
    await teams.put('a', 'old', [users, '1'])
    await teams.store.close()
    await (await reopened(t, 'users')).clear(keyChange('1'))
    t.same(await (await reopened(t, 'teams')).values('a'), [undefined])
  })

  await t.test('a clear during the load wins', async (t) => {
    const { users, teams, source } = await setUp(t)
    const finish = await teams.load('a', [users, '1'])
    await source.clear(keyChange('1'))
    t.same([await finish('old'), await teams.values('a')], [false, [undefined]])
  })

  await t.test('what is rebuilt from an old value between the steps of a clear falls too', async (t) => {
    const { users, teams, pages, source } = await setUp(t)
    await teams.put('a', 'old', [users, '1'])
    await source.clearOwn(keyChange('1'))
    // If it heard of the clear only during its load, `pages` would drop that load, as the next test shows.
    await eventually(() => users.heard.length > 0)
    const [old] = await teams.values('a')
    await pages.put('a', old, [users, '1'], [teams, 'a'])
    await source.store.clearDependents(keyChange('1'), [], false)
    t.same([old, await teams.values('a'), await pages.values('a')], ['old', [undefined], [undefined]])
  })

  await t.test('a dependent that records itself after a clear, and hears of it later, drops its load', async (t) => {
    const { app, users, pages, source } = await setUp(t)
    const stall = app.network.stall(({ subscriber, toRedis }) => subscriber && !toRedis)
    await source.clearOwn(keyChange('1'))
    const finish = await pages.load('a', [users, '1'])
    stall.release()
    // It tells its engine at once, and again when Redis has the change.
    await eventually(() => pages.heard.length === 2)
    t.same([await finish('old'), await pages.values('a')], [false, [undefined]])
  })

  await t.test('each instance hears of it by one message for each dependent', async (t) => {
    const { users, teams, pages, source, worker } = await setUp(t)
    const others = [await reopened(t, 'teams'), await reopened(t, 'teams')]
    const near = await worker.open('teams')
    for (const subject of [teams, pages]) await subject.put('a', 'old', [users, '1'])
    await source.clear(keyChange('1'))
    const theirs = { kind: 'tags', tags: ['d:users k1', 'd:users +'] }
    t.same(near.heard, [theirs], 'in the same process, before the clear resolves')
    await eventually(() => [teams, pages, ...others].every(({ heard }) => heard.length > 0))
    const [{ admin, key }] = await fleet.keys(t, 'bus')
    t.same([await admin.hget(key, 'count'), teams.heard, near.heard], ['3', [theirs], [theirs]])
  })

  await t.test('one that is known needs no record, and one that is excepted stays', async (t) => {
    const { users, teams, pages, source } = await setUp(t)
    await teams.put('a', 'kept', [users, '1'])
    const { lease } = await pages.ask('a')
    const entry = { value: 'old', loadedAt: Date.now(), ttl: 3e6, fixed: false, tags: ['d:users k1'] }
    t.equal(await pages.store.set({ id: 'a', entry, keep: 3e6, lease }), true)
    await source.clear(keyChange('1'), [pages.scope], teams.scope)
    t.same([await teams.values('a'), await pages.values('a')], [['kept'], [undefined]])
  })

  await t.test('a cache without them sends nothing more', async (t) => {
    const { source, worker } = await setUp(t)
    await source.clearOwn(keyChange('1'))
    const sent = worker.scripts().length
    await source.store.clearDependents(keyChange('1'), [], false)
    t.equal(worker.scripts().length, sent)
  })

  await t.test('a record that was lost voids what was stored under it', async (t) => {
    const { users, teams, source } = await setUp(t)
    await teams.put('a', 'old', [users, '1'])
    await teams.store.close()
    t.same(await (await reopened(t, 'teams')).values('a'), ['old'])
    await loseRecords(t)
    await source.clearOwn(keyChange('2'))
    const later = await reopened(t, 'teams')
    t.same(await later.values('a'), [undefined])
    await later.put('a', 'new', [users, '1'])
    t.same(await later.values('a'), ['new'])
  })

  await t.test('a running instance learns of the loss from the next clear', async (t) => {
    const { users, teams, source } = await setUp(t)
    await teams.put('a', 'old', [users, '1'])
    const finish = await teams.load('b', [users, '1'])
    await loseRecords(t)
    await source.clear(keyChange('1'))
    await eventually(() => teams.heard.length > 0)
    t.same(await teams.values('a'), [undefined])
    t.same([await finish('old'), await teams.values('b')], [false, [undefined]])
  })

  await t.test('a record lives as long as its entries, and is deleted after that', async (t) => {
    const { users, teams, source } = await setUp(t)
    await teams.put('a', 'old', [users, '1'])
    const ledgers = await fleet.keys(t, '*t::users')
    const recordsIn = async ({ admin, key }) => (await admin.zrange(key, 0, '-1')).filter((name) => name[0] === '>')
    for (const ledger of ledgers) {
      const left = await ledger.admin.pttl(ledger.key)
      if (left < 3_600_000 || left > 7_300_000) t.fail(`the ledger has ${left} ms left`)
      await ledger.admin.zadd(ledger.key, -1000, ...await recordsIn(ledger))
    }
    await source.clear({ kind: 'tags', tags: ['tany'] })
    t.same((await Promise.all(ledgers.map(recordsIn))).flat(), [])
  })

  await t.test('5,000 keys are cleared in a few messages, and requests under 3,999 arguments', async (t) => {
    const { users, teams, source, worker } = await setUp(t)
    const ids = Array.from({ length: 5000 }, (_, index) => `${index}`)
    for (const id of ['0', '4999', 'other']) await users.put(id, 'old')
    await teams.put('a', 'old', [users, '4999'])
    await source.clear({ kind: 'keys', ids })
    t.same(await users.values('0', '4999', 'other'), [undefined, undefined, 'old'])
    t.same(await teams.values('a'), [undefined])
    await eventually(() => users.heard.length === 5)
    t.same(users.heard.flatMap((change) => change.ids), ids)
    t.ok(worker.scripts().every((words) => words.length < 3999))
  })
}
