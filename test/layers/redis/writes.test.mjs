import t from 'tap'
import { startServer } from '../../support/deployments.mjs'
import { Fleet } from '../../support/fleet.mjs'

const fleet = new Fleet(await startServer(t))

/** The count of entries in each write, for three rounds of 64 misses. */
async function writeSizes (t, settings) {
  const { cache, network } = await fleet.join(t, { memory: false, ...settings })
  for (let round = 0; round < 3; round++) {
    await Promise.all(Array.from({ length: 64 }, (_, index) => cache.get(`${round}-${index}`)))
  }
  const sizes = network.commands.map((words) => words.filter((word) => word.endsWith('J"value"')).length)
  return sizes.filter((size) => size > 0)
}

t.test('the writes of a long run of misses go as two halves', async (t) => {
  t.same(await writeSizes(t, { get: () => 'value' }), [64, 64, 32, 32])
})

t.test('those of a batch loader stay together', async (t) => {
  t.same(await writeSizes(t, { getMany: (keys) => keys.map(() => 'value') }), [64, 64, 64])
})
