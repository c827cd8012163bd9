import assert from 'node:assert/strict'
import { AWKWARD_TEXTS, type Check, type Subject } from './store-harness.js'

const hasTags = ({ store }: Subject): boolean => store.clearTags !== undefined

export const invalidationChecks: Check[] = [{
  name: 'clear removes one entry of one cache, and accepts an absent key',
  async verify (subject, harness) {
    const other = await harness.open({ layer: subject.layer })
    await Promise.all([subject.put('a', 1), subject.put('ab', 2), other.put('a', 3)])
    for (const id of ['a', 'a', '*', 'never set']) await subject.clear(id)
    assert.deepEqual([await subject.values('a', 'ab'), await other.values('a')], [[undefined, 2], [3]])
    await subject.put('a', 4)
    assert.deepEqual(await subject.values('a'), [4])
  }
}, {
  name: 'clearTags: removes the entries of one cache that have any of the tags',
  applies: hasTags,
  async verify (subject, harness) {
    const other = await harness.open({ layer: subject.layer })
    const tagged = { a: ['x'], b: ['z', 'y'], c: ['z'], d: [] }
    for (const [id, tags] of Object.entries(tagged)) await subject.put(id, id, { tags })
    await other.put('a', 'theirs', { tags: ['x'] })
    await subject.store.clearTags?.(['x', 'y', 'unused'], false)
    assert.deepEqual(await subject.values('a', 'b', 'c', 'd'), [undefined, undefined, 'c', 'd'])
    assert.deepEqual(await other.values('a'), ['theirs'])
  }
}, {
  name: 'clearTags: a tag can be used and cleared again',
  applies: hasTags,
  async verify (subject) {
    for (const round of [1, 2, 3]) {
      await subject.put('a', round, { tags: ['x'] })
      assert.deepEqual(await subject.values('a'), [round])
      await subject.store.clearTags?.(['x'], false)
      assert.equal(await subject.entry('a'), undefined)
    }
  }
}, {
  name: 'clearTags: any text is a tag, and no two are the same',
  applies: hasTags,
  async verify (subject) {
    const ids = AWKWARD_TEXTS.map((_, index) => `k${index}`)
    await Promise.all(AWKWARD_TEXTS.map((tag, index) => subject.put(`k${index}`, index, { tags: [tag] })))
    for (const [cleared, tag] of AWKWARD_TEXTS.entries()) {
      await subject.store.clearTags?.([tag], false)
      assert.deepEqual(await subject.values(...ids), ids.map((_, index) => index > cleared ? index : undefined))
    }
  }
}, {
  name: 'clearAll: empties one cache, which can then be used again',
  applies: ({ store }) => store.clearAll !== undefined,
  async verify (subject, harness) {
    const other = await harness.open({ layer: subject.layer, scope: subject.scope + 'x' })
    await subject.store.clearAll?.(false)
    await Promise.all([subject.put('a', 1), subject.put('b', 2, { tags: ['x'], keep: Infinity }), other.put('a', 3)])
    await subject.store.clearAll?.(false)
    assert.deepEqual([await subject.values('a', 'b'), await other.values('a')], [[undefined, undefined], [3]])
    await subject.put('a', 4)
    assert.deepEqual(await subject.values('a', 'b'), [4, undefined])
  }
}]
