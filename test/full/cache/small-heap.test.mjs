// Overload, in a process with a heap of 128 MB.
import { execFile } from 'node:child_process'
import { promisify } from 'node:util'
import t from 'tap'
import { PATIENT, startRedis } from '../../support/redis.mjs'

t.setTimeout(600_000)

async function inSmallHeap (t, program) {
  const { url } = await startRedis(t)
  const { stdout } = await promisify(execFile)(process.execPath, [
    '--max-old-space-size=128', '--input-type=module', '--eval', `
    import { ascPlugin, createCache, redisLayer } from 'fastify-asc'
    const layers = ['memory', redisLayer(${JSON.stringify({ url, ...PATIENT })})]
    const settings = { layers, ttl: '1h', timeout: '9m' }
    console.log(JSON.stringify(await (${program})({ ascPlugin, createCache, settings })))`
  ], { env: {} })
  return JSON.parse(stdout)
}

t.test('a getMany of 100,000 keys goes through Redis, to the loader and from another instance', async (t) => {
  t.same(await inSmallHeap(t, async ({ createCache, settings }) => {
    const keys = Array.from({ length: 100_000 }, (_, index) => `key ${index}`)
    const results = []
    for (const instance of ['first', 'second']) {
      const getMany = (keys) => keys.map((id) => ({ id, instance })).reverse()
      const cache = createCache({ ...settings, name: 'rows', getMany, keyOf: (row) => row.id })
      const rows = await cache.getMany(keys)
      results.push(rows.every((row, index) => row.id === keys[index] && row.instance === 'first'))
      await cache.close()
    }
    return results
  }), [true, true])
})

t.test('so does one in memory alone', async (t) => {
  t.equal(await inSmallHeap(t, async ({ createCache }) => {
    const cache = createCache({ name: 'rows', timeout: '9m', getMany: (keys) => keys })
    return (await cache.getMany(Array.from({ length: 100_000 }, (_, index) => index))).at(-1)
  }), 99_999)
})

t.test('20,000 requests that their clients abandon leave maxLoads loads and one full queue', async (t) => {
  t.same(await inSmallHeap(t, async ({ ascPlugin, settings }) => {
    const { default: Fastify } = await import('fastify')
    const { connect } = await import('node:net')
    const { setTimeout: sleep } = await import('node:timers/promises')
    const app = Fastify({ forceCloseConnections: true })
    await app.register(ascPlugin, { ...settings, caches: { rows: { maxLoads: 10, get: () => new Promise(() => {}) } } })
    app.get('/:id', (request, reply) => reply.cachedGet('rows', request.params.id))
    await app.listen({ host: '127.0.0.1', port: 0 })
    const stats = () => app.asc.cache('rows').stats()
    for (let sent = 0; sent < 20_000;) {
      const socket = connect(app.server.address().port, '127.0.0.1').on('error', () => {}).resume()
      for (let piped = 0; piped < 100; piped++) socket.write(`GET /${sent++} HTTP/1.1\r\nHost: a\r\n\r\n`)
      while (stats().layers[1].misses < sent) await sleep(1)
      socket.destroy()
    }
    const { loads, misses: refused } = stats()
    await app.close()
    return { loads, refused }
  }), { loads: 10, refused: 20_000 - 10 - 5000 })
})
