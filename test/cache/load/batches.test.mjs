import t from 'tap'
import { fakeClock, gate, openCache, settle } from '../../support/helpers.mjs'

function batching (t, options) {
  const calls = []
  const getMany = (keys) => {
    calls.push(keys)
    return keys.map((key) => key === 'missing' ? undefined : `row ${key}`)
  }
  return { calls, cache: openCache(t, { getMany, ...options }) }
}

t.test('only what is neither cached nor in flight goes down, once', async (t) => {
  const { calls, cache } = batching(t)
  const slow = gate()
  await cache.set(1, 'cached')
  const flying = cache.get(2, () => slow)
  const values = cache.getMany([1, 2, 3, 'missing', 3, 4])
  await settle()
  slow.open('flown')
  t.same(await values, ['cached', await flying, 'row 3', undefined, 'row 3', 'row 4'])
  t.same(await cache.getMany([]), [])
  t.same(calls, [[3, 'missing', 4]])
})

t.test('single misses of one tick are one call, up to maxBatchSize', async (t) => {
  const { calls, cache } = batching(t, { maxBatchSize: 3 })
  const values = await Promise.all([1, 2, 3, 4].map(async (key) => {
    for (let step = 0; step < key; step++) await null
    return cache.get(key)
  }))
  t.same(values, ['row 1', 'row 2', 'row 3', 'row 4'])
  t.same(calls, [[1, 2, 3], [4]])
})

t.test('either loader stands in for the other', async (t) => {
  t.same(await openCache(t, { get: (key) => key * 2 }).getMany([1, 2]), [2, 4])
  const { cache } = batching(t, { get: () => 'single' })
  t.same(
    [await cache.get(1), await cache.getMany([2]), await Promise.all([cache.get(3), cache.get(4)])],
    ['single', ['row 2'], ['row 3', 'row 4']]
  )
})

t.test('a Map is matched by key, not by identity or order', async (t) => {
  const cache = openCache(t, {
    getMany: () => new Map([[{ b: 2, a: 1 }, 'object'], [1, 'number'], ['unasked', 'extra']])
  })
  t.same(await cache.partition('acme').getMany([1, '1', { a: 1, b: 2 }]), ['number', undefined, 'object'])
})

t.test('a result of the wrong length or kind is an error, and nothing is kept', async (t) => {
  for (const [result, message] of [
    [['one'], /1 values for 2 keys/], [undefined, /returned undefined/], [{ 1: 'a', 2: 'b' }, /an object/]
  ]) {
    const cache = openCache(t, { getMany: () => result })
    await t.rejects(cache.getMany([1, 2]), { code: 'ASC_ERR_BATCH_RESULT', message })
    t.equal(cache.stats().entries, 0)
  }
})

t.test('a bad key refuses the whole call before anything loads', async (t) => {
  const { calls, cache } = batching(t)
  await t.rejects(cache.getMany([1, null]), { code: 'ASC_ERR_INVALID_KEY' })
  await settle()
  t.same(calls, [])
})

t.test('a batch never mixes partitions', async (t) => {
  const cache = openCache(t, { getMany: (keys, { partition }) => keys.map(() => `${partition} ${keys}`) })
  t.same(
    await Promise.all([['a', 1], ['b', 1], ['a', 2]].map(([id, key]) => cache.partition(id).get(key))),
    ['a 1,2', 'b 1', 'a 1,2']
  )
})

t.test('a key that is cleared during its batch is not kept, and the others are', async (t) => {
  const slow = gate()
  const cache = openCache(t, { getMany: () => slow })
  const values = cache.getMany([1, 2])
  await settle()
  await cache.clear(1)
  slow.open(['old', 'good'])
  await values
  t.same([await cache.has(1), await cache.has(2)], [false, true])
})

t.test("a batch's context speaks for all its entries", async (t) => {
  const clock = fakeClock(t)
  const seen = []
  const getMany = (keys, { previous, setTtl, addTags }) => {
    seen.push(previous)
    setTtl(10)
    addTags('batch')
    return keys
  }
  const cache = openCache(t, { staleIfError: '1h', getMany })
  await cache.get(1)
  await clock.advance(10)
  await cache.getMany([1, 2])
  t.same(seen, [[undefined], [1, undefined]])
  await cache.clearTags(['batch'])
  t.equal(cache.stats().entries, 0)
})

t.test('a loader that sorts its keys must return a Map', async (t) => {
  await t.rejects(openCache(t, { getMany: (keys) => keys.sort() }).getMany(['b', 'a']), {
    code: 'ASC_ERR_BATCH_RESULT',
    message: /reordered/
  })
  t.same(
    await openCache(t, { getMany: (keys) => new Map(keys.sort().map((key) => [key, key])) }).getMany(['b', 'a']),
    ['b', 'a']
  )
  t.same(
    await openCache(t, { getMany: (keys) => keys.splice(0) }).getMany(['b', 'a']), ['b', 'a'], 'it may use them up'
  )
})

t.test('a Map with numbers for keys that were asked as text is an error, not a miss', async (t) => {
  await t.rejects(openCache(t, { getMany: () => new Map([[7, 'row']]) }).get('7'), {
    code: 'ASC_ERR_BATCH_RESULT',
    message: /asked for '7'.*with 7/
  })
})
