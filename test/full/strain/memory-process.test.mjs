import { execFile } from 'node:child_process'
import { promisify } from 'node:util'
import t from 'tap'

async function run (source) {
  const program = `import { createCache, memoryLayer } from 'fastify-asc'\n${source}`
  const options = { cwd: new URL('.', import.meta.url), timeout: 50_000 }
  const args = ['--expose-gc', '--input-type=module', '--eval', program]
  const { stdout } = await promisify(execFile)(process.execPath, args, options)
  return stdout.trim()
}

t.test('neither the sweep nor an unfinished clear keeps the process alive', async (t) => {
  const entries = await run(`
    const cache = createCache({ name: 'test', ttl: '1h', get: (key) => key })
    for (let key = 0; key < 10000; key++) await cache.get(key)
    await cache.clearAll()
    await cache.get('stays')
    process.on('exit', () => console.log(cache.stats().entries))
  `)
  t.ok(Number(entries) > 1, 'it exits by itself, with cleared entries still to free')
})

t.test('evicted values are garbage, also while a sweep is half way round', async (t) => {
  const alive = await run(`
    import { setTimeout as sleep } from 'node:timers/promises'
    const cache = createCache({ name: 'test', layers: [memoryLayer({ maxEntries: 3000 })], get: (key) => ({ key }) })
    const values = []
    for (let key = 0; key < 3000; key++) await cache.get(key)
    await sleep(1100)
    for (let key = 3000; key < 23000; key++) values.push(new WeakRef(await cache.get(key)))
    await new Promise(setImmediate)
    gc()
    console.log(values.filter((value) => value.deref()).length)
  `)
  t.ok(Number(alive) > 2900 && Number(alive) < 3100, alive)
})

t.test('a key cut from a large string does not keep that string alive', async (t) => {
  const megabytes = await run(`
    const cache = createCache({ name: 'test', get: () => 1 })
    gc()
    const before = process.memoryUsage().heapUsed
    for (let key = 0; key < 200; key++) await cache.get(String(key).padEnd(500000, '.').slice(0, 20))
    gc()
    console.log((process.memoryUsage().heapUsed - before) / 1e6)
  `)
  t.ok(Number(megabytes) < 20, megabytes)
})

for (const [place, options] of Object.entries({
  key: 'text, 1',
  value: 'key, text',
  tag: 'key, 1, { tags: [text] }'
})) {
  t.test(`a ${place} cut from two-byte text takes no more heap than is counted`, async (t) => {
    const share = await run(`
      const cache = createCache({ name: 'test' })
      gc()
      const before = process.memoryUsage().heapUsed
      for (let key = 0; key < 10000; key++) {
        const text = ('€ ' + String(key).padEnd(1000, 'é')).slice(2)
        await cache.set(${options})
      }
      gc()
      console.log((process.memoryUsage().heapUsed - before) / cache.stats().bytes)
    `)
    t.ok(Number(share) > 0.5 && Number(share) < 1.2, share)
  })
}
