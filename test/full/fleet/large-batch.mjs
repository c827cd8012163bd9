// Loads 100,001 keys in one call. It has a process of its own because tap's async hooks make so many promises slow.
import { createCache, redisLayer } from 'fastify-asc'

const [url, prefix] = process.argv.slice(2)
const [batches, warnings] = [[], []]
const cache = createCache({
  name: 'test',
  layers: [redisLayer({ url, prefix, timeout: 1000 })],
  logger: { info () {}, warn: (_, message) => warnings.push(message) },
  ttl: '1h',
  timeout: '5m',
  getMany: (keys) => batches.push(keys.length) && keys,
  tags: (key) => [key === 0 ? 'one' : 'many']
})
const values = await cache.getMany(Array.from({ length: 100_001 }, (_, index) => index))
await cache.close()
console.log(JSON.stringify({ batches, warnings, inOrder: values.every((value, index) => value === index) }))
