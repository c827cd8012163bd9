import fc from 'fast-check'
import t from 'tap'
import { decodeMessage, encodeNotice } from '../../../dist/lib/layers/redis/messages.js'
import { startServer } from '../../support/deployments.mjs'
import { Fleet, withoutTimers } from '../../support/fleet.mjs'
import { eventually, origin } from '../../support/helpers.mjs'

const fleet = new Fleet(await startServer(t))
const [{ admin }] = fleet.servers
const seeded = { seed: 20_262, numRuns: 2000 }
const text = fc.string({
  unit: fc.oneof(
    fc.constantFrom('"', '\n', ' ', '\\', '\ud800'),
    fc.integer({ min: 0, max: 0xffff }).map((code) => String.fromCharCode(code))
  )
})
const change = fc.oneof(
  fc.record({ kind: fc.constant('key'), id: text }),
  fc.record({ kind: fc.constant('tags'), tags: fc.array(text) }),
  fc.constant({ kind: 'all' })
)
const noise = fc.tuple(
  fc.constantFrom('', 'i', 'b', 'w', 'r', 'i1 1 ', 'b1 1 ', `i1 ${'9'.repeat(400)} `),
  fc.oneof(
    text,
    fc.json(),
    fc.tuple(fc.constantFrom('key', 'tags', 'all', 'new'), fc.jsonValue()).map((rest) => JSON.stringify([
      'other',
      ':test',
      '',
      ...rest
    ]))
  )
).map((parts) => parts.join(''))

t.test('a notice survives the trip, whatever its texts', async (t) => {
  fc.assert(fc.property(fc.record({ sender: text, scope: text, signature: text, change }), (notice) => {
    const sent = Buffer.from(`i3 4 ${encodeNotice(notice)}`).toString()
    return JSON.stringify(decodeMessage(sent)) === JSON.stringify({
      kind: 'invalidation',
      epoch: '3',
      count: 4,
      notice
    })
  }), seeded)
  t.pass('for every notice tried')
})

t.test('any text decodes to nothing or to a well-formed message', async (t) => {
  const kinds = new Set()
  fc.assert(fc.property(noise, (sent) => {
    const { kind, sentAt = 0, notice: { change = { kind: 'none' } } = {} } = decodeMessage(sent) ?? {}
    kinds.add(kind).add(change.kind)
    const texts = change.kind === 'key' ? [change.id] : change.kind === 'tags' ? change.tags : []
    return Number.isFinite(sentAt) && texts.every((part) => typeof part === 'string')
  }), seeded)
  t.same([...kinds].sort(), ['all', 'beat', 'invalidation', 'key', 'none', 'tags', 'wake', undefined])
})

t.test('after any noise on its channels, an instance still follows the others', async (t) => {
  const db = origin({ key: 'old' })
  const [a, b] = [await fleet.join(t, { get: db.get }), await fleet.join(t)]
  const channels = await admin.pubsub('CHANNELS', `${fleet.prefix(t)}*`)
  t.equal(channels.length, 3)
  const samples = fc.sample(noise, { ...seeded, numRuns: 500 })
  await Promise.all(samples.flatMap((sent) => channels.map((channel) => admin.publish(channel, sent))))
  await a.cache.get('key')
  db.rows.key = 'new'
  await b.cache.clear('key')
  await eventually(() => a.heard.some(({ id }) => id === 'key'))
  t.same([await a.cache.get('key'), a.log.warnings], ['new', []])
})

t.test('a wake-up that overtakes the answer "wait" is not lost', async (t) => {
  const db = origin({ key: 1 })
  const [a, b] = [await fleet.join(t, { get: db.get }), await fleet.join(t, { get: db.get })]
  const hold = db.hold()
  const first = a.cache.get('key')
  await hold.entered
  await withoutTimers(async () => {
    const answers = b.network.stall(({ toRedis, subscriber }) => !toRedis && !subscriber)
    const second = b.cache.get('key')
    await fleet.awaited(t, 'key')
    hold.open()
    await first
    await a.cache.clear('marker')
    await eventually(() => b.heard.length > 0)
    answers.release()
    t.same([await second, db.loads], [1, 1])
  })
})

const LOSSES = {
  'a message that was counted and never arrived': (bus) => admin.hincrby(bus, 'count', 1),
  'a count that has started afresh': (bus) => admin.del(bus),
  async 'a message of a later release' (bus) {
    const [epoch, count] = await admin.hmget(bus, 'epoch', 'count')
    const message = `i${epoch} ${Number(count) + 1} ["other",":test","","prefix","k"]`
    await admin.multi().hincrby(bus, 'count', 1).publish(`${bus}:0`, message).exec()
  }
}
for (const [name, lose] of Object.entries(LOSSES)) {
  t.test(`${name} empties memory`, async (t) => {
    const { cache } = await fleet.join(t)
    await cache.get('key', () => 1)
    t.equal(cache.stats().entries, 1)
    await lose(`${fleet.prefix(t)}bus`)
    await eventually(() => cache.stats().entries === 0)
    t.equal(await cache.get('key'), 1, 'and Redis fills it again')
  })
}

t.test('a prefix that ends in a digit does not share a channel with another database', async (t) => {
  const a = await fleet.join(t, { layer: { prefix: 'app1' } })
  const b = await fleet.join(t, { layer: { prefix: 'app1' } })
  await (await fleet.join(t, { layer: { prefix: 'app' }, client: { db: 10 } })).cache.clearAll()
  await b.cache.clear('marker')
  await eventually(() => a.heard.length > 0)
  t.same(a.heard, [{ kind: 'key', id: 'marker' }])
})
