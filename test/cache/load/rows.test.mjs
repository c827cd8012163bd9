// Batch loaders that return rows as a database does: in its own order, and without the missing.
import t from 'tap'
import { gate, openCache, recorder, settle } from '../../support/helpers.mjs'

const USERS = [{ id: 1, name: 'Ada' }, { id: 2, name: 'Bo' }, { id: 3, name: 'Cy' }]
const byId = (row) => row.id
const names = (rows) => rows.map((row) => row?.name)

class ObjectId {
  #hex
  constructor (hex) { this.#hex = hex }
  toJSON () { return this.#hex }
  toString () { return this.#hex }
}

class Model {
  constructor (fields) { this.dataValues = fields }
  toJSON () { return this.dataValues }
}

/** A cache on `where … = any($1)`. */
function selecting (t, { table = USERS, matches = (row, key) => row.id === Number(key), ...options } = {}) {
  const calls = []
  const logger = recorder()
  const getMany = async (keys) => {
    calls.push(keys)
    return table.filter((row) => keys.some((key) => matches(row, key)))
  }
  const warnings = (pattern) => logger.warnings.filter((line) => pattern.test(line)).length
  return { calls, warnings, cache: openCache(t, { getMany, logger, ...options }) }
}

t.test('keyOf matches rows in any order, in one call, whatever type the numbers have', async (t) => {
  const { cache, calls, warnings } = selecting(t, { keyOf: byId })
  t.strictSame(names(await cache.partition('a').getMany([3, 9, '1', 2n, 1])), ['Cy', undefined, 'Ada', 'Bo', 'Ada'])
  t.same([calls.length, warnings(/./)], [1, 0])
})

t.test('keyOf may give a compound key, and goes through normalizeKey', async (t) => {
  const table = [{ shop: 1, sku: 'A', name: 'tea' }, { shop: 2, sku: 'A', name: 'rice' }]
  const { cache, calls } = selecting(t, {
    table,
    matches: (row, key) => row.shop === Number(key.shop),
    normalizeKey: ({ shop, sku }) => ({ shop, sku: sku.toLowerCase() }),
    keyOf: (row) => row
  })
  t.same(names(await cache.getMany([{ sku: 'a', shop: '2' }, { shop: 1, sku: 'A' }])), ['rice', 'tea'])
  t.equal(calls.length, 1)
})

t.test('keyOf passes over nulls and rows that nobody asked for', async (t) => {
  const cache = openCache(t, { keyOf: byId, getMany: () => [null, ...USERS, undefined, USERS[1]] })
  t.strictSame(names(await cache.getMany([2, 9])), ['Bo', undefined])
  t.equal(await cache.has(1), false)
})

t.test('with keyOf, the origin decides whether another spelling is the same row', async (t) => {
  const table = [{ id: 'abc', name: 'Ada' }]
  const lenient = selecting(t, { table, keyOf: byId, matches: (row, key) => row.id === key.toLowerCase() })
  t.strictSame(names(await lenient.cache.getMany(['ABC', 'abc', 'x'])), ['Ada', 'Ada', undefined])
  t.same([lenient.calls.slice(1), lenient.warnings(/normalizeKey/)], [[['ABC']], 1])

  const strict = selecting(t, { table, keyOf: byId, matches: (row, key) => row.id === key })
  t.strictSame(names(await strict.cache.getMany(['ABC', 'abc'])), [undefined, 'Ada'])
  t.equal(strict.warnings(/./), 0)
})

t.test('two rows for one key are an error for that key alone', async (t) => {
  const { cache } = selecting(t, { table: [...USERS, { id: 1, name: 'Al' }], keyOf: byId })
  const [one, two] = await Promise.allSettled([cache.get(1), cache.get(2)])
  t.match([one.reason, two.value], [{ code: 'ASC_ERR_BATCH_RESULT', message: /several rows/ }, { name: 'Bo' }])
})

t.test('a keyOf that gives no key is an error, not a miss', async (t) => {
  for (const keyOf of [(row) => row.userId, (row) => row.user.id]) {
    const { cache } = selecting(t, { keyOf, normalizeKey: Number })
    await t.rejects(cache.get(1), { code: 'ASC_ERR_BATCH_RESULT', message: /keyOf gives no key/ })
  }
})

const SHAPES = {
  'numbers asked as text': { row: (id) => ({ id }), key: String },
  'padded numbers': { row: (id) => ({ id }), key: (id) => `00${id}` },
  'bigint columns, which come as text': { row: (id) => ({ user_id: String(id) }), key: Number },
  'a key that is not the id': { row: (id) => ({ id: 10 * id, mail: `${id}@x` }), key: (id) => `${id}@X` },
  'a key in another field than an id that is in place': {
    row: (id) => ({ id: 4 - id, accountId: id }), key: Number
  },
  ObjectIds: { row: (id) => ({ _id: new ObjectId(`a${id}`) }), key: (id) => new ObjectId(`a${id}`) },
  dates: { row: (id) => ({ day: new Date(id) }), key: (id) => new Date(id) },
  'keys that are objects': { row: (id) => ({ shop: 1, sku: id }), key: (id) => ({ shop: 1, sku: id }) },
  'keys that are pairs': { row: (id) => ({ shop: 'x', sku: id }), key: (id) => ['x', id] },
  "an ORM's models": { row: (id) => ({ id }), key: Number, wrap: (row) => new Model(row) }
}

for (const [shape, { row, key, wrap = (row) => row }] of Object.entries(SHAPES)) {
  t.test(`without keyOf, no key gets another's row: ${shape}`, async (t) => {
    const table = USERS.map(({ id, name }) => wrap({ ...row(id), name }))
    const matches = (one, asked) => JSON.stringify(key(table.indexOf(one) + 1)) === JSON.stringify(asked)
    for (const ids of [[3, 2, 1], [2, 3, 1], [2, 9, 1], [9, 3], [1, 9], [9], [8, 9]]) {
      const { cache, warnings } = selecting(t, { table, matches })
      const expected = ids.map((id) => USERS[id - 1]?.name)
      t.strictSame(names(await cache.getMany(ids.map(key))), expected, `${ids}`)
      t.strictSame(names(await Promise.all(ids.map((id) => cache.peek(key(id))))), expected, 'and as stored')
      t.equal(warnings(/keyOf/), expected.some(Boolean) ? 1 : 0)
    }
  })
}

t.test('nor where the key is inside a joined row, or in the rows of a list', async (t) => {
  for (const wrap of [(user) => ({ team: null, user }), (user) => [user]]) {
    const { cache } = selecting(t, { table: USERS.map(wrap), matches: (row, id) => (row.user ?? row[0]).id === id })
    t.strictSame(await cache.getMany([2, 1]), [wrap(USERS[1]), wrap(USERS[0])])
    t.strictSame(await cache.getMany([9, 3]), [undefined, wrap(USERS[2])])
  }
  const orders = openCache(t, { getMany: (ids) => ids.map((id) => id === 3 ? [] : [{ id: 3 - id, userId: id }]) })
  await orders.getMany([1, 2, 3])
  t.equal(orders.stats().loads, 1, 'lists in order are left alone')
})

t.test('only the keys in doubt are loaded again, and the advice comes once', async (t) => {
  const { cache, calls, warnings } = selecting(t, { ttl: 0 })
  await cache.getMany([3, 2, 1])
  t.same(calls, [[3, 2, 1], [3], [1]])
  t.same(names(await cache.getMany([2, 1])), ['Bo', 'Ada'])
  t.equal(warnings(/keyOf/), 1)
})

t.test('a loader that keeps the order is called once, whatever else its rows hold', async (t) => {
  const getMany = (ids) => ids.map((id) => id === 4 ? null : { id, rank: 4 - id, parentId: 1 })
  const cache = openCache(t, { getMany })
  await cache.getMany([1, 2, 3, 4])
  t.equal(cache.stats().loads, 1)
})

t.test('rows that only look out of order are checked once, without a warning', async (t) => {
  const logger = recorder()
  const partners = openCache(t, { ttl: 0, logger, getMany: (ids) => ids.map((id) => USERS[2 - id]) })
  for (const loads of [3, 4]) {
    t.same(names(await partners.getMany([1, 2])), ['Bo', 'Ada'])
    t.equal(partners.stats().loads, loads)
  }
  t.same(logger.warnings, [])
})

t.test('the single loads go a few at a time, and one that fails is its own key\'s failure', async (t) => {
  const ids = Array.from({ length: 100 }, (_, id) => id)
  const slow = gate()
  let singles = 0
  const cache = openCache(t, {
    async getMany (keys) {
      if (keys.length > 1) return keys.toReversed().map((id) => ({ id }))
      singles++
      await slow
      if (keys[0] === 7) throw new Error('down')
      return [{ id: keys[0] }]
    }
  })
  const reads = Promise.all(ids.map((id) => cache.get(id).then(byId, (error) => error.message)))
  await settle()
  t.equal(singles, 10)
  slow.open()
  t.same(await reads, ids.with(7, 'down'))
})

t.test("an Error in a key's place rejects that key, and is not remembered", async (t) => {
  const refusal = new TypeError('forbidden')
  const rowOf = (id) => id === 2 ? refusal : USERS[id - 1]
  for (const options of [
    { getMany: (ids) => ids.map(rowOf) },
    { getMany: (ids) => new Map(ids.map((id) => [id, rowOf(id)])) },
    { getMany: (ids) => ids.toSorted().map(rowOf) },
    { getMany: (ids) => ids.map(rowOf).filter(Boolean), keyOf: byId }
  ]) {
    const cache = openCache(t, { notFoundTtl: '1h', ...options })
    const [three, two, nine, one] = await Promise.allSettled([3, 2, 9, 1].map((id) => cache.get(id)))
    t.strictSame([three.value, nine, one.value], [USERS[2], { status: 'fulfilled', value: undefined }, USERS[0]])
    t.equal(two.reason, refusal)
    t.equal(await cache.getMany([1, 2]).catch((error) => error), refusal)
  }
})
