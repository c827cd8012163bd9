import t from 'tap'
import { memoryLayer } from 'fastify-asc'
import { openStore, range } from './support.mjs'

const bounded = (t, maxEntries) => openStore(t, memoryLayer({ maxEntries }))
const repeat = (ids, times) => Array(times).fill(ids).flat()

t.test('a scan does not displace entries that are in use', async (t) => {
  const { replay } = bounded(t, 1000)
  const hot = range(500, 'hot')
  replay([...hot, ...range(200, 'filler'), ...hot])
  replay(range(20_000, 'scan'))
  t.equal(replay(hot), 1)
})

t.test('nor does a scan that reads each key several times in a row', async (t) => {
  const { replay } = bounded(t, 1000)
  const hot = range(500, 'hot')
  replay([...hot, ...range(200, 'filler'), ...hot])
  replay(range(20_000, 'scan').flatMap((id) => [id, id, id]))
  t.equal(replay(hot), 1)
})

t.test('a key that returns soon after its eviction stays the second time', async (t) => {
  const { replay, peek } = bounded(t, 100)
  replay(['back', ...range(105, 'a')])
  t.equal(peek('back'), undefined)
  replay(['back', ...range(1000, 'b')])
  t.ok(peek('back'))
})

t.test('a new value for a key keeps the standing of the old one', async (t) => {
  const { replay, put, peek } = bounded(t, 100)
  replay(['hot', ...range(50, 'a'), 'hot', ...range(200, 'b')])
  put('hot', { value: 'new' })
  replay(range(1000, 'c'))
  t.equal(peek('hot')?.value, 'new')
})

t.test('former favourites make way for new ones', async (t) => {
  const { replay } = bounded(t, 1000)
  replay(repeat(range(1000, 'old'), 20))
  const favourites = range(800, 'new')
  replay(repeat(favourites, 5))
  t.ok(replay(favourites) > 0.95)
})

t.test('new keys are given longer when they keep returning just too late', async (t) => {
  const { replay } = bounded(t, 1000)
  const eachTwice = (prefix, apart) => {
    return range(5000).flatMap((index) => [`${prefix}${index}`, `${prefix}${index - apart}`])
  }
  replay(eachTwice('soon', 150))
  t.ok(replay(eachTwice('later', 300)) > 0.4)
})

t.test('and in time also when they return long after, at any distance that LRU would cover', async (t) => {
  for (const apart of [200, 350, 490]) {
    const { replay, store } = bounded(t, 1000)
    store.eviction.smallShare = 0.1
    replay([...range(1000, 'old'), ...range(1000, 'old')])
    const ids = range(12_000).flatMap((index) => [`${index}`, `${index - apart}`])
    replay(ids.slice(0, -4000))
    t.ok(replay(ids.slice(-4000)) > 0.45, `${apart} apart`)
  }
})

t.test('earlier uses keep an entry for several rounds, but not while the small queue has a large share', async (t) => {
  const survivors = (smallShare) => {
    const { replay, store, removed } = bounded(t, 1000)
    replay([...range(1000, 'old'), ...range(1000, 'old'), ...range(400, 'filler')])
    replay(repeat(range(500, 'old'), 3))
    store.eviction.smallShare = smallShare
    removed.length = 0
    replay(range(1200).flatMap((index) => [`new${index}`, `new${Math.max(index - 100, 0)}`]))
    return range(500, 'old').filter((id) => !removed.some(([gone]) => gone === id)).length
  }
  t.ok(survivors(0.25) > 300)
  t.equal(survivors(0.35), 0)
})

t.test('a loop somewhat longer than the layer still hits, where LRU never would', async (t) => {
  const { replay } = bounded(t, 1000)
  t.ok(replay(repeat(range(1500), 20)) > 0.3)
})

t.test('one eviction moves a bounded number of entries, even if all are in use', async (t) => {
  const { replay, put, removed } = bounded(t, 10_000)
  replay(repeat(range(10_000), 2))
  put('new')
  t.strictSame(removed, [['4096', 'evicted']])
})

t.test('a layer of one entry holds the newest', async (t) => {
  const { replay, store } = bounded(t, 1)
  t.equal(replay(['a', 'a', 'b', 'b', 'a', 'a']), 0.5)
  t.equal(store.entries, 1)
})
