import assert from 'node:assert/strict'
import { now } from '../util/clock.js'
import type { Change } from '../data/store.js'
import { until, type Check, type Subject } from './store-harness.js'

const hasFeed = ({ store }: Subject): boolean => store.feed !== undefined

/** Waits until the feed says that it has delivered everything up to now. */
async function caughtUp ({ store }: Subject): Promise<void> {
  const time = now()
  await until('feed.heardAt to pass the last invalidation', () => (store.feed?.heardAt ?? -Infinity) > time)
}

export const feedChecks: Check[] = [{
  name: 'feed: each invalidation reaches the other instances before heardAt passes it',
  applies: hasFeed,
  async verify (subject, harness) {
    const { store, signature } = subject
    const listener = await harness.open({ scope: subject.scope })
    await caughtUp(listener)
    const id = 'a\ud800\n'
    const made: Change[] = [{ kind: 'key', id }]
    await subject.clear(id)
    if (store.claim !== undefined) {
      made.push({ kind: 'key', id: 'b' })
      await subject.put('b', 1)
    }
    if (store.clearTags !== undefined) made.push({ kind: 'tags', tags: [id] })
    await store.clearTags?.([id], false)
    if (store.clearAll !== undefined) made.push({ kind: 'all' })
    await store.clearAll?.(false)
    await caughtUp(listener)
    assert.deepEqual(listener.heard, made.map((change) => ({ change, signature })))
  }
}, {
  name: 'feed: nothing comes of a quiet invalidation, the instance\'s own, or another cache\'s',
  applies: hasFeed,
  async verify (subject, harness) {
    const listener = await harness.open({ scope: subject.scope })
    const stranger = await harness.open()
    await caughtUp(listener)
    await subject.clear('quiet', true)
    await subject.store.clearTags?.(['quiet'], true)
    await subject.store.clearAll?.(true)
    await listener.clear('own')
    await stranger.clear('foreign')
    await caughtUp(listener)
    assert.deepEqual(listener.heard, [])
  }
}]
