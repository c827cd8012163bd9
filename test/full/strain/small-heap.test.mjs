import { execFile } from 'node:child_process'
import { promisify } from 'node:util'
import t from 'tap'

const PROGRAM = `
import { createCache } from 'fastify-asc'
const cache = createCache({ name: 'small', timeout: Infinity, logger: { info () {}, warn () {} } })
const outcome = (call) => call.then(() => 'returned', (error) => error.code)
let shared = ['x']
let deep = {}
for (let level = 0; level < 60; level++) shared = [shared, shared]
for (let level = 0; level < 100000; level++) deep = { deep }
const outcomes = []
for (const key of [shared, deep, 'x'.repeat(2 ** 28), new Array(2 ** 31)]) outcomes.push(await outcome(cache.get(key)))
for (const value of [shared, deep, 'x'.repeat(2 ** 28), new Array(2 ** 31)]) {
  outcomes.push(await outcome(cache.get('key', () => value)))
}
cache.get('hung', () => new Promise(() => {})).catch(() => {})
for (let tag = 0; tag < 300000; tag++) await cache.clearTags(['tag ' + tag])
await cache.close()
console.log(outcomes.join())
`

t.test('input past the limits is refused, or returned uncached, within a heap of 64 MB', async (t) => {
  const { stdout } = await promisify(execFile)(
    process.execPath, ['--max-old-space-size=64', '--input-type=module', '--eval', PROGRAM], { env: {} }
  )
  t.same(stdout.trim().split(','), [
    ...Array(4).fill('ASC_ERR_INVALID_KEY'), 'returned', 'ASC_ERR_INVALID_VALUE', 'returned', 'ASC_ERR_INVALID_VALUE'
  ])
})
