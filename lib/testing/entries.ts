import assert from 'node:assert/strict'
import { setTimeout as sleep } from 'node:timers/promises'
import { now } from '../util/clock.js'
import { LAYER_NAME } from '../util/options.js'
import { AWKWARD_TEXTS, type Check } from './store-harness.js'

/** Clocks are read to the millisecond, at both ends. */
const SLACK = 5

function shapes (): unknown[] {
  return [
    null, false, 0, -0, '', NaN, -Infinity, 2n ** 70n, '\ud800', '{"looks":"like JSON"}', 'x'.repeat(300_000), [], {},
    new Date(1_700_000_000_000), Buffer.from([0, 255, 10]), new Float64Array([1.5, -2]),
    new Map<unknown, unknown>([[1, 'one'], ['1', new Set([1n])]]),
    { list: [1, undefined, { at: new Date(0) }], absent: undefined }, JSON.parse('{"__proto__":{"a":1}}')
  ]
}

export const entryChecks: Check[] = [{
  name: 'the layer has a name that fits in a header',
  async verify ({ layer }) {
    assert.match(layer.name, LAYER_NAME)
  }
}, {
  name: 'a key has no entry until it is set, and then the latest',
  async verify (subject) {
    assert.equal(await subject.entry('a'), undefined)
    await subject.put('a', 'first')
    assert.deepEqual(await subject.values('a', 'a', 'b'), ['first', 'first', undefined])
    await subject.put('a', 'second')
    assert.deepEqual(await subject.values('a'), ['second'])
  }
}, {
  name: 'values keep their shape',
  async verify (subject) {
    const expected = shapes()
    for (const [index, value] of shapes().entries()) {
      await subject.put('a', value)
      assert.deepEqual(await subject.values('a'), [expected[index]])
    }
  }
}, {
  name: 'an entry whose value is undefined is still an entry',
  async verify (subject) {
    await subject.put('a', undefined)
    const entry = await subject.entry('a')
    assert.ok(entry !== undefined, 'the entry was not kept')
    assert.equal(entry.value, undefined)
  }
}, {
  name: 'an entry keeps its ttl, fixed and tags',
  async verify (subject) {
    const lifetimes = [{ ttl: 90_000, fixed: true, tags: AWKWARD_TEXTS }, { ttl: Infinity, fixed: false, tags: [] }]
    for (const given of lifetimes) {
      await subject.put('a', 1, given)
      const entry = await subject.entry('a')
      const stored = { ttl: entry?.ttl, fixed: entry?.fixed, tags: entry?.tags.toSorted() }
      assert.deepEqual(stored, { ...given, tags: given.tags.toSorted() })
    }
  }
}, {
  name: 'an entry keeps its age, also past its ttl',
  async verify (subject) {
    const before = now()
    await subject.put('a', 1, { loadedAt: before - 30_000, ttl: 1000 })
    const written = now()
    await sleep(100)
    const asked = now()
    const entry = await subject.entry('a')
    assert.ok(entry !== undefined, 'an entry must stay for `keep`, whatever its ttl')
    const error = SLACK + (written - before) + (now() - asked)
    assert.ok(Math.abs(entry.loadedAt - (before - 30_000)) <= error, 'loadedAt must come back as it was given')
    assert.ok(Math.abs(entry.storedAt - before) <= error, 'storedAt must be the time of the write')
  }
}, {
  name: 'an entry is gone after keep, which may be fractional or Infinity',
  async verify (subject) {
    const keeps = { tiny: 0.25, short: 40.5, long: 2 ** 31 + 0.5, endless: Infinity }
    for (const [id, keep] of Object.entries(keeps)) await subject.put(id, id, { keep, ttl: Infinity })
    await sleep(keeps.short + 2 * SLACK)
    assert.deepEqual(await subject.values(...Object.keys(keeps)), [undefined, undefined, 'long', 'endless'])
  }
}, {
  name: 'a new entry does not expire with the one that it replaced',
  async verify (subject) {
    await subject.put('a', 'old', { keep: 40 })
    await subject.put('a', 'new')
    await sleep(60)
    assert.deepEqual(await subject.values('a'), ['new'])
  }
}, {
  name: 'any text is an id, and no two are the same',
  async verify (subject) {
    const ids = ['', ...AWKWARD_TEXTS]
    assert.deepEqual(await subject.values(...ids), ids.map(() => undefined))
    for (const [index, id] of ids.entries()) await subject.put(id, index)
    assert.deepEqual(await subject.values(...ids), [...ids.keys()])
  }
}, {
  name: 'caches that share the layer do not share entries',
  async verify (subject, harness) {
    const other = await harness.open({ layer: subject.layer, scope: subject.scope + 'x' })
    await subject.put('xa', 'ours')
    await other.put('b', 'theirs')
    assert.deepEqual(await other.values('xa', 'a', 'b'), [undefined, undefined, 'theirs'])
    assert.deepEqual(await subject.values('xa', 'b', 'xb'), ['ours', undefined, undefined])
  }
}, {
  name: 'closing one cache leaves the layer open for the others',
  async verify (subject, harness) {
    const other = await harness.open({ layer: subject.layer })
    await other.put('a', 1)
    await subject.close()
    await other.put('b', 2)
    assert.deepEqual(await other.values('a', 'b'), [1, 2])
  }
}, {
  name: 'location: layers in one place share entries and clears',
  applies: ({ layer }) => layer.location !== undefined,
  async verify (subject, harness) {
    const twin = await harness.open({ scope: subject.scope })
    assert.equal(twin.layer.location, subject.layer.location, 'createLayer must give layers that reach the same place')
    await subject.put('a', 1)
    assert.deepEqual(await twin.values('a'), [1])
    await twin.clear('a')
    assert.equal(await subject.entry('a'), undefined)
  }
}, {
  name: 'getMany: answers come in the order of the reads',
  applies: ({ store }) => store.getMany !== undefined,
  async verify (subject) {
    const ids = Array.from({ length: 50 }, (_, index) => `k${index}`)
    const held = new Set(ids.filter((_, index) => index % 3 !== 0))
    await Promise.all([...held].map((id) => subject.put(id, id)))
    const asked = [...ids.toReversed(), 'k1']
    const answers = await subject.store.getMany?.(asked.map((id) => ({ id, key: id, lease: false })))
    assert.deepEqual(answers?.map((answer) => answer?.entry?.value), asked.map((id) => held.has(id) ? id : undefined))
  }
}]
