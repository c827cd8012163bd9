import t from 'tap'
import { openCache } from '../../support/helpers.mjs'

t.test('100,000 keys are one call of the loader', async (t) => {
  let calls = 0
  const getMany = (keys) => {
    calls++
    return keys.map((key) => `row ${key}`)
  }
  const cache = openCache(t, { getMany, timeout: '5m' })
  const values = await cache.getMany(Array.from({ length: 100_000 }, (_, index) => index))
  t.ok(values.length === 100_000 && values.every((value, index) => value === `row ${index}`))
  t.equal(calls, 1)
})
