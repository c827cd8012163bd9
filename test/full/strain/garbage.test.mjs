import { execFile } from 'node:child_process'
import { promisify } from 'node:util'
import t from 'tap'

const PROGRAM = `
import { getHeapSpaceStatistics } from 'node:v8'
import { createCache } from 'fastify-asc'
const old = () => getHeapSpaceStatistics().find(({ space_name: name }) => name === 'old_space').space_used_size
const cache = createCache({ name: 'test', layers: [], get: () => new Array(1250).fill(0) })
const hung = cache.get('hung', () => new Promise(() => {})).catch(() => {})
gc()
const before = old()
let most = 0
for (let key = 0; key < 20000; key += 50) {
  await Promise.all(Array.from({ length: 50 }, (_, index) => cache.get(key + index)))
  most = Math.max(most, old() - before)
}
await cache.close()
await hung
console.log(most / 1e6)
`

t.test('values that only pass through die young, although another load is always under way', async (t) => {
  const flags = ['--expose-gc', '--min-semi-space-size=16', '--initial-old-space-size=1000']
  const args = [...flags, '--input-type=module', '--eval', PROGRAM]
  const { stdout } = await promisify(execFile)(process.execPath, args, { env: {} })
  t.ok(Number(stdout) < 60, `${stdout.trim()} of 400 MB reached the old generation`)
})
