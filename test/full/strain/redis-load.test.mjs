// A busy process or a burst of commands is not a sick Redis.
import t from 'tap'
import { startServer } from '../../support/deployments.mjs'
import { Fleet, timed, withoutTimers } from '../../support/fleet.mjs'
import { eventually, origin, settle, sleep } from '../../support/helpers.mjs'

t.setTimeout(600_000)
const fleet = new Fleet(await startServer(t))
const [server] = fleet.servers
const { admin } = server
const range = (length) => Array.from({ length }, (_, index) => index)
const block = (milliseconds) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds)

t.test('a stalled event loop', async (t) => {
  const { cache, log, network } = await fleet.join(t, { memory: false, layer: { timeout: 3000 } })
  await cache.set('key', 1)
  const answer = network.stall(({ toRedis, subscriber }) => !toRedis && !subscriber)
  const value = cache.get('key')
  await eventually(answer.caught)
  block(3500)
  // Every timer that fell due meanwhile fires before the answer is read.
  await sleep(5)
  answer.release()
  t.same([await value, log.warnings], [1, []])
})

t.test('a synchronous loader that outlasts its turn keeps its write', async (t) => {
  const { cache, log } = await fleet.join(t)
  await cache.get('key', () => block(1500) && 'slow')
  t.same([await fleet.stored(t, 'key'), log.warnings], ['slow', []])
})

t.test('a read that waits for a lease stops waiting when Redis goes', async (t) => {
  const db = origin({ key: 1 })
  const [a, b] = [await fleet.join(t, { get: db.get }), await fleet.join(t, { get: db.get })]
  const hold = db.hold()
  const first = a.cache.get('key')
  await hold.entered
  await withoutTimers(async () => {
    const second = b.cache.get('key')
    await fleet.awaited(t, 'key')
    await b.cache.has('other')
    b.network.cut()
    t.equal(await second, 1)
  })
  hold.open()
  await first
})

t.test('a burst of commands waits in the process, where it cannot time out', async (t) => {
  const { cache, log, network } = await fleet.join(t)
  const sent = () => network.commands.filter((words) => words.includes('key')).length
  const answers = network.stall(({ toRedis, subscriber }) => !toRedis && !subscriber)
  const cleared = Promise.all(range(3000).map((key) => cache.clear(key)))
  await eventually(() => sent() >= 450)
  await admin.ping()
  t.ok(sent() <= 500)
  answers.release()
  await cleared
  t.same([sent(), log.warnings], [3000, []])
})

t.test('a value from Redis counts as much in memory as a loaded one', async (t) => {
  const get = () => Array.from({ length: 3 }, () => 'x'.repeat(1000))
  const [loader, reader] = [await fleet.join(t, { get }), await fleet.join(t)]
  for (const { cache } of [loader, reader]) await cache.get('key')
  t.ok(loader.cache.stats().bytes > 3000)
  t.equal(reader.cache.stats().bytes, loader.cache.stats().bytes)
})

t.test('the reads of one turn', async (t) => {
  const keys = (name) => range(64).map((index) => `key-${name}-${index}`)
  const singly = (cache, name) => Promise.all(keys(name).map((key) => cache.get(key)))

  /** The count of keys in each script that `read` sends. The keys named "held" are in Redis. */
  async function scripts (t, settings, read) {
    const { cache, network } = await fleet.join(t, { memory: false, ...settings })
    await Promise.all(keys('held').map((key) => cache.set(key, key)))
    network.commands.length = 0
    await read(cache)
    const sizes = network.commands.map((words) => words.filter((word) => word.includes('key-')).length)
    return sizes.filter((size) => size > 0)
  }
  const afterHits = (next) => (cache) => singly(cache, 'held').then(() => next(cache))

  t.test('go as two halves straight after a turn of hits', async (t) => {
    t.same(
      await scripts(t, {}, afterHits(async (cache) => t.same(await singly(cache, 'held'), keys('held')))),
      [64, 32, 32]
    )
  })
  t.test('stay together after a pause', async (t) => {
    t.same(await scripts(t, {}, afterHits((cache) => settle().then(() => singly(cache, 'held')))), [64, 64])
  })
  t.test('stay together after misses', async (t) => {
    t.same(await scripts(t, {}, (cache) => singly(cache, 'absent').then(() => singly(cache, 'absent'))), [64, 64])
  })
  t.test('stay together for getMany', async (t) => {
    t.same(await scripts(t, {}, afterHits((cache) => cache.getMany(keys('held')))), [64, 64])
  })
  t.test('stay together for a batch loader', async (t) => {
    t.same(await scripts(t, { getMany: (keys) => keys }, afterHits((cache) => singly(cache, 'held'))), [64, 64])
  })
})

t.test('a burst on a frozen Redis fails within one timeout', async (t) => {
  const { cache } = await fleet.join(t, { layer: { timeout: 700 } })
  server.freeze()
  t.ok(await timed(() => Promise.all(range(5000).map((key) => cache.clear(key)))) < 20_000, 'not one for each')
  t.equal(cache.stats().layers[1].queued, 5000)
  server.thaw()
  await eventually(() => cache.stats().layers[1].queued === 0, 60_000)
})

t.test('large values come in several replies', async (t) => {
  const { cache, network } = await fleet.join(t, { memory: false })
  network.record = false
  const keys = range(10)
  await Promise.all(keys.map((key) => cache.set(key, String(key).repeat(2 ** 20))))
  network.record = true
  const values = await cache.getMany([...keys, 'missing'])
  t.same(values.map((value) => value && [value[0], value.length]), [
    ...keys.map((key) => [String(key), 2 ** 20]),
    undefined
  ])
  t.equal(network.commands.filter((words) => words.some((word) => word.endsWith(':missing'))).length, 3)
})
