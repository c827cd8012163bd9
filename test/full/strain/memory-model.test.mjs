// Random operations on two stores of one layer, beside a plain Map of what each may hold.
import assert from 'node:assert/strict'
import fc from 'fast-check'
import t from 'tap'
import { memoryLayer } from 'fastify-asc'
import { now } from '../../../dist/lib/util/clock.js'
import { fakeClock } from '../../support/helpers.mjs'
import { openStore, range } from '../../layers/memory/support.mjs'

const IDS = range(12)
const id = fc.constantFrom(...IDS)
const tags = fc.subarray(['x', 'y', 'z'])
const operation = (kind, fields, weight = 1) => {
  return { weight, arbitrary: fc.record({ kind: fc.constant(kind), side: fc.nat(1), ...fields }) }
}
const operations = fc.array(fc.oneof(
  operation('put', { id, tags, size: fc.nat(3000), keep: fc.constantFrom(10, 700, 2500, Infinity) }, 8),
  operation('peek', { id }, 6),
  operation('attach', { id, size: fc.nat(3000) }, 2),
  operation('delete', { id }),
  operation('clearTags', { tags }, 2),
  operation('clearAll', {}),
  operation('crowd', { tags }),
  operation('wait', { time: fc.constantFrom(1, 10, 1000) })
), { maxLength: 60, size: 'max' })
const bounds = fc.oneof(
  fc.record({ maxEntries: fc.integer({ min: 1, max: 20 }), maxBytes: fc.integer({ min: 1000, max: 20_000 }) }),
  fc.constant({ maxEntries: 2000, maxBytes: 2 ** 24 })
)

class Side {
  live = new Map()
  /** Counts the entries that were cleared, and whose removal is yet to be reported. */
  cleared = 0

  constructor (layer, scope) {
    const store = layer.open({ scope, now, removed: (id, reason) => this.removed(id, reason) })
    Object.assign(this, { store, raw: openStore(undefined, { open: () => store }) })
  }

  removed (id, reason) {
    if (reason === 'cleared') return assert.ok(this.cleared-- > 0, 'only a cleared entry leaves as cleared')
    if (reason === 'expired') assert.ok(now() >= this.live.get(id).until, 'nothing expires early')
    assert.ok(this.live.delete(id), `only a live entry leaves as ${reason}`)
  }

  forget (covers) {
    for (const [id, entry] of this.live) if (covers(id, entry)) this.cleared += this.live.delete(id)
  }

  put ({ id, keep, size, tags }) {
    const value = {}
    if (this.raw.put(id, { value, keep, size, tags }) !== undefined) {
      this.live.set(id, { value, tags, until: now() + keep })
    }
  }

  /** More entries than one slice frees, so that later operations meet a clear that is under way. */
  crowd ({ tags }) {
    for (const id of [...range(1100, 'crowd'), ...IDS]) this.put({ id, tags, size: 0, keep: 2500 })
  }

  peek ({ id }) {
    const entry = this.live.get(id)
    const expected = entry?.until > now() ? entry.value : undefined
    const settled = this.store.settled(id, now())
    assert.ok(
      settled === expected || (settled === undefined && this.store.pendingClears.length > 0),
      'the quick way gives the same, or stands aside during a clear'
    )
    const item = this.raw.peek(id)
    assert.equal(item?.value, expected)
    return item
  }

  attach ({ id, size }) {
    this.peek({ id })?.attach({}, 'bytes', size)
  }

  delete ({ id }) {
    this.forget((other) => other === id)
    this.store.delete(id)
  }

  clearTags ({ tags }) {
    this.forget((_, entry) => entry.tags.some((tag) => tags.includes(tag)))
    this.store.clearTags(tags)
  }

  clearAll () {
    this.forget(() => true)
    this.store.clearAll()
  }
}

const [OLDER, NEWER, SIZE] = [0, 1, 5]

function queued ({ rows, oldest, length }) {
  const entries = []
  for (let row = oldest, older = -1; row !== -1; older = row, row = rows.int(row, NEWER)) {
    assert.equal(rows.int(row, OLDER), older)
    assert.ok(
      entries.push({ store: rows.owner(row), size: rows.float(row, SIZE) }) <= length, 'a list of the stated length'
    )
  }
  assert.equal(entries.length, length)
  return entries
}

function checkInvariants (sides, { maxEntries, maxBytes }) {
  const { eviction } = sides[0].store
  const entries = [...queued(eviction.small), ...queued(eviction.main)]
  assert.equal(eviction.rows.length, entries.length)
  const bytesOf = (some) => some.reduce((sum, { size }) => sum + size, 0)
  assert.ok(entries.length <= maxEntries && bytesOf(entries) <= maxBytes, 'within the bounds')
  assert.equal(eviction.bytes, bytesOf(entries))
  for (const { store, live, cleared } of sides) {
    const own = entries.filter((resident) => resident.store === store)
    assert.deepEqual([store.entries, store.bytes, own.length], [own.length, bytesOf(own), live.size + cleared])
  }
}

t.test('a store holds what it was given until it says otherwise, and its accounts add up', async (t) => {
  const clock = fakeClock(t)
  await t.resolves(fc.assert(fc.asyncProperty(bounds, operations, async (bounds, operations) => {
    const layer = memoryLayer(bounds)
    const sides = [new Side(layer, ':a'), new Side(layer, ':b')]
    for (const operation of operations) {
      if (operation.kind === 'wait') await clock.advance(operation.time)
      else sides[operation.side][operation.kind](operation)
      checkInvariants(sides, bounds)
    }
    for (const side of sides) {
      for (const id of [...IDS, ...side.live.keys()]) side.peek({ id })
      for (const id of [...side.live.keys()]) side.delete({ id })
    }
    for (let turn = 0; turn < 30; turn++) await clock.advance(1)
    for (const { store } of sides) {
      assert.deepEqual(
        [store.entries, [...store.index.values()].length, store.tags.byTag.size],
        [0, 0, 0],
        'nothing is left in an index'
      )
    }
  }), { seed: 20_231_023, numRuns: 200 }))
})
