// A subscriber that calls the cache when it hears of an eviction.
import { subscribe, unsubscribe } from 'node:diagnostics_channel'
import { memoryLayer } from 'fastify-asc'
import t from 'tap'
import { openApp, openCache, settle } from '../../support/helpers.mjs'

/** Returns what `act` has returned, once for the next removal. */
function onNextRemoval (t, act) {
  const results = []
  const hear = () => {
    unsubscribe('fastify-asc:remove', hear)
    results.push(act())
  }
  subscribe('fastify-asc:remove', hear)
  t.teardown(() => { unsubscribe('fastify-asc:remove', hear) })
  return results
}

const changes = {
  clear: [(cache) => cache.clear('key'), undefined],
  clearTags: [(cache) => cache.clearTags(['tag']), undefined],
  clearAll: [(cache) => cache.clearAll(), undefined],
  set: [(cache) => cache.set('key', 'new'), 'new']
}
const writes = {
  set: (cache) => cache.set('key', 'old', { tags: ['tag'] }),
  load: (cache) => cache.get('key', () => 'old', { tags: ['tag'] })
}

for (const [name, [change, expected]] of Object.entries(changes)) {
  for (const [cause, write] of Object.entries(writes)) {
    t.test(`its ${name} is not undone by the ${cause} that made room`, async (t) => {
      const cache = openCache(t, { layers: [memoryLayer({ maxEntries: 1 })] })
      await cache.set('other', 1)
      const results = onNextRemoval(t, () => change(cache))
      await write(cache)
      await settle()
      t.equal((await Promise.all(results)).length, 1)
      t.strictSame([await cache.get('key', null), cache.stats().entries], [expected, expected === undefined ? 0 : 1])
    })
  }
}

t.test('the bytes of a response do not go to a key that it writes', async (t) => {
  const app = await openApp(t, {
    layers: [memoryLayer({ maxBytes: 20_000 })],
    caches: { texts: { get: (key) => ({ text: key.repeat(4000) }) } }
  })
  await app.get('/:key', (request, reply) => reply.cachedGet('texts', request.params.key)).ready()
  const cache = app.asc.cache('texts')
  for (const key of 'abcd') await cache.get(key)
  const results = onNextRemoval(t, () => {
    return Promise.all([cache.clear('d'), cache.set('x', { text: 'X' }), cache.set('y', { text: 'Y' })])
  })
  t.equal((await app.inject('/d')).json().text, 'd'.repeat(4000))
  t.equal((await Promise.all(results)).length, 1)
  for (const key of 'xy') t.equal((await app.inject(`/${key}`)).json().text, key.toUpperCase())
})
