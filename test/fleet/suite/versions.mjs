import { eventually } from '../../support/helpers.mjs'
import { instanceOn, keyChange } from './stores.mjs'

export async function versions (t, fleet) {
  const openAll = async (t, names = [undefined, '1', '2 b']) => {
    const instance = await instanceOn(t, fleet)
    return await Promise.all(names.map((version) => instance.open('users', version)))
  }
  const valuesIn = (subjects, id) => Promise.all(subjects.map(async (subject) => (await subject.values(id))[0]))

  await t.test('each loads and keeps its own value, without waiting for another', async (t) => {
    const all = await openAll(t)
    const loads = await Promise.all(all.map((subject) => subject.load('key')))
    t.same(await Promise.all(loads.map((finish, index) => finish(index))), [true, true, true])
    t.same(await valuesIn(all, 'key'), [0, 1, 2])
  })

  await t.test('a short life in one does not cut another short', async (t) => {
    const [plain, first, second] = await openAll(t)
    await first.put('key', 'long')
    for (const subject of [plain, second]) await (await subject.load('key'))('short', 1)
    await eventually(async () => (await valuesIn([plain, second], 'key')).every((value) => value === undefined))
    const [{ admin, key }] = await fleet.keys(t, '*:key')
    t.ok(await admin.pttl(key) > 3_000_000)
    t.same(await first.values('key'), ['long'])
  })

  for (const change of [keyChange('key'), { kind: 'keys', ids: ['other', 'key'] }, { kind: 'all' }]) {
    await t.test(`a clear of kind "${change.kind}" reaches all, and their loads`, async (t) => {
      const all = await openAll(t)
      await all[0].put('key', 0)
      await all[1].put('key', 1)
      const finish = await all[2].load('key')
      await all[1].clear(change)
      t.same([await finish('old'), await valuesIn(all, 'key')], [false, [undefined, undefined, undefined]])
      await eventually(() => all[0].heard.length > 0 && all[2].heard.length > 0)
      t.same([all[0].heard, all[2].heard], [[change], [change]])
    })
  }

  await t.test('a key that never expires keeps only the latest few', async (t) => {
    const all = await openAll(t, Array.from({ length: 12 }, (_, index) => `v${index}`))
    for (const [index, subject] of all.entries()) await (await subject.load('key'))(index, Infinity)
    t.same(await valuesIn(all, 'key'), [undefined, undefined, undefined, undefined, 4, 5, 6, 7, 8, 9, 10, 11])
  })
}
