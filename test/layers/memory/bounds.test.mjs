import t from 'tap'
import { memoryLayer } from 'fastify-asc'
import { settle } from '../../support/helpers.mjs'
import { openStore, range, watchedCache } from './support.mjs'

t.test('refuses bounds that would not bound', async (t) => {
  for (const options of [
    { maxBytes: Infinity }, { maxBytes: 0 }, { maxBytes: '1m' }, { maxEntries: 0 }, { maxEntries: 1.5 },
    { name: 'a b' }
  ]) {
    t.throws(() => memoryLayer(options), {
      code: 'ASC_ERR_INVALID_OPTION',
      message: new RegExp(Object.keys(options)[0])
    })
  }
  t.throws(() => memoryLayer({ maxbytes: 1 }), /maxbytes/)
})

t.test('holds 64 MiB by default', async (t) => {
  const { store, put } = openStore(t, memoryLayer())
  for (const id of range(100)) put(id, { size: 2 ** 20 })
  t.equal(store.entries, 63)
})

t.test('maxEntries covers all the caches on the layer, whose keys stay apart', async (t) => {
  const layer = memoryLayer({ maxEntries: 10 })
  const first = watchedCache(t, layer, { name: 'first' })
  const second = watchedCache(t, layer, { name: 'second', get: (key) => `second ${key}` })
  for (const key of range(10)) await first.cache.get(key)
  for (const key of range(4)) t.equal(await second.cache.get(key), `second ${key}`)
  await settle()
  t.has(first.cache.stats(), { entries: 6, evictions: 4 })
  t.has(second.cache.stats(), { entries: 4, evictions: 0 })
  t.strictSame(first.removed, range(4).map((key) => [key, 'evicted']))
  t.strictSame(second.removed, [])
})

t.test('maxBytes covers all the caches on the layer, and a closed one gives its room back', async (t) => {
  const layer = memoryLayer({ maxBytes: 100_000 })
  const [first, second] = ['first', 'second'].map((name) => {
    return watchedCache(t, layer, { name, get: () => 'x'.repeat(9000) })
  })
  for (const key of range(30)) await Promise.all([first.cache.get(key), second.cache.get(key)])
  t.strictSame([first.cache.stats().entries, second.cache.stats().entries], [5, 5])
  await settle()
  first.removed.length = 0
  await first.cache.close()
  for (const key of range(5, 'more')) await second.cache.get(key)
  t.equal(second.cache.stats().entries, 10)
  t.strictSame(first.removed, [], 'closing is no removal')
})

t.test('a value larger than the layer evicts nothing but the value before it', async (t) => {
  const { cache, removed } = watchedCache(t, memoryLayer({ maxBytes: 10_000 }))
  await cache.getMany(['a', 'b'])
  const large = 'x'.repeat(20_000)
  t.equal(await cache.get('c', () => large), large)
  await cache.set('a', large)
  t.strictSame([await cache.has('a'), await cache.has('b'), await cache.has('c')], [false, true, false])
  t.strictSame(removed.map(([key]) => key), ['a'])
})

t.test('keys and tags count towards maxBytes', async (t) => {
  const { put } = openStore(t, memoryLayer({ maxBytes: 2000 }))
  t.ok(put('k'.repeat(1000)))
  t.equal(put('k'.repeat(2000)), undefined)
  t.equal(put('k', { tags: ['t'.repeat(2000)] }), undefined)
})

t.test('attached bytes count towards maxBytes and leave with their entry', async (t) => {
  const { store, put, peek, removed } = openStore(t, memoryLayer({ maxBytes: 10_000 }))
  const [one, other] = [{}, {}]
  put('old', { size: 4000 })
  const item = put('new', { tags: ['tag'] })
  item.attach(one, 'first', 3000)
  item.attach(other, 'second', 3000)
  t.strictSame([item.attached(one), item.attached(other), item.attached({})], ['first', 'second', undefined])
  t.strictSame(removed, [['old', 'evicted']])

  const huge = {}
  item.attach(huge, 'too large', 5000)
  t.equal(item.attached(huge), undefined)
  t.equal(peek('new').attached(one), 'first')
  store.clearTags(['tag'])
  item.attach(huge, 'too late', 1)
  t.has(store, { entries: 0, bytes: 0 })
})

t.test('an item whose place has gone to another entry neither sees nor changes the attachments there', async (t) => {
  const { store, put } = openStore(t)
  const [one, other] = [{}, {}]
  const gone = put('key', { value: 'old' })
  const current = put('key', { value: 'new' })
  current.attach(one, 'new bytes', 10)
  const { bytes } = store
  gone.attach(other, 'old bytes', 10)
  t.strictSame(
    [gone.value, gone.attached(one), current.attached(other), store.bytes], ['old', undefined, undefined, bytes]
  )
})

t.test('an entry that takes the row of one evicted for its own attachment does not get that attachment', async (t) => {
  const layer = memoryLayer({ maxBytes: 10_000 })
  const owner = {}
  const { put, peek } = openStore(t, {
    open: (host) => layer.open({ ...host, removed: (id) => id === 'oldest' && put('successor') })
  })
  const oldest = put('oldest')
  put('large', { size: 8000 })
  peek('large')
  oldest.attach(owner, 'bytes', 5000)
  t.equal(peek('successor').attached(owner), undefined)
})

t.test('the table gives its memory back when the entries have left', async (t) => {
  const { store, put } = openStore(t)
  const capacity = () => store.rows.pages.reduce((sum, page) => sum + page.values.length, 0)
  for (const id of range(5000)) put(id)
  t.equal(capacity(), 5120)
  for (const id of range(5000).slice(1)) store.delete(id)
  t.equal(capacity(), 1024)
  for (const id of range(5000, 'again')) put(id)
  t.equal(capacity(), 5120, 'the same pages are used again')
})

t.test('the rows that a few entries hold on to count towards maxBytes', async (t) => {
  const maxBytes = 2 ** 22
  const { store, put, peek } = openStore(t, memoryLayer({ maxBytes }))
  const ids = range(10_240)
  const kept = ids.filter((id) => id % 1024 === 0)
  for (const id of ids) put(id)
  for (const id of ids) if (!kept.includes(id)) store.delete(id)
  for (const id of range(1000, 'large')) {
    kept.forEach(peek)
    put(id, { size: 10_000 })
  }
  t.equal(kept.filter(peek).length, 10)
  t.ok(store.bytes > 0.7 * maxBytes && store.bytes < 0.8 * maxBytes, `${store.bytes} bytes in entries`)
})

t.test('an entry as large as the layer fits, whatever the table has been', async (t) => {
  const maxBytes = 2 ** 25
  const { store, put, peek } = openStore(t, memoryLayer({ maxBytes }))
  for (const id of range(100_000)) put(id)
  put('all', { size: maxBytes - 252 })
  t.strictSame([store.entries, store.bytes, peek('all')?.value], [1, maxBytes, 'all'])
})

t.test('an entry that is evicted to make room for its own attachment counts for nothing', async (t) => {
  const { store, put } = openStore(t, memoryLayer({ maxBytes: 10_000 }))
  const oldest = put('oldest')
  const { size } = put('newest', { size: 8000 })
  oldest.attach({}, 'bytes', 5000)
  t.has(store, { entries: 1, bytes: size })
})

t.test('a closed store takes nothing', async (t) => {
  const { store, put } = openStore(t)
  store.close()
  t.equal(put('a'), undefined)
  t.equal(store.entries, 0)
})
