import { readdirSync } from 'node:fs'
import { join } from 'node:path'
import { createCache, redisLayer } from 'fastify-asc'
import t from 'tap'
import {
  eventually, fakeClock, mapLayer, openApp, openCache, origin, recorder, settle
} from '../../support/helpers.mjs'
import { read, ROOT } from '../../support/markdown.mjs'
import { startRedis } from '../../support/redis.mjs'
import { listen } from './listen.mjs'

const down = () => { throw new Error('down') }

/** The manual's log lines, in which … stands for anything. */
const LOG_ROW = /^\| `(.+?)` \| (?:warn|info|error) \|/gm
const DOCUMENTED = Array.from(read('docs/observability.md').matchAll(LOG_ROW), ([, line]) => {
  return new RegExp(line.replace(/[.()]/g, '\\$&').replaceAll('…', '.+'))
})

function assertLogged (t, lines, expected) {
  t.equal(lines.length, expected.length, 'once each', { lines })
  t.match(lines, expected)
  t.strictSame(lines.filter((line) => !DOCUMENTED.some((pattern) => pattern.test(line))), [], 'as the manual says')
}

/** The lines that a source file logs, with the constants before each call filled in. */
function linesIn (source) {
  const logCall = /(?:faults\.report\(|\.advise\(|\.log\('(?:warn|info)', )(['`])(.+?)\1/g
  return Array.from(source.matchAll(logCall), ({ 2: line, index }) => {
    const constants = source.slice(0, index).matchAll(/const (\w+) = (['"`])(.+)\2$/gm)
    const texts = new Map(Array.from(constants, ([, name, , text]) => [name, text]))
    return line.replace(/\$\{(\w+)\}/g, (whole, name) => texts.get(name) ?? whole)
  })
}

t.test('the manual has every line that the source reports', async (t) => {
  const files = readdirSync(join(ROOT, 'lib'), { recursive: true }).filter((file) => file.endsWith('.ts'))
  const lines = files.flatMap((file) => linesIn(read(`lib/${file}`)))
  t.ok(lines.length > 5)
  t.strictSame(lines.filter((line) => !DOCUMENTED.some((pattern) => pattern.test(line))), [])
})

t.test('the channel gets every fault, and the log the first of a run', async (t) => {
  const clock = fakeClock(t)
  const faults = listen(t, 'fastify-asc:fault')
  const logger = recorder()
  const cache = openCache(t, { logger, layers: [{ get: down }] })
  for (let read = 0; read < 3; read++) {
    await cache.get('a')
    await clock.advance(59_000)
  }
  t.strictSame(faults, Array(3).fill({
    cache: 'test', namespace: '', layer: 'plain', message: 'layer "plain" failed and was passed over', reason: 'down'
  }))
  assertLogged(t, logger.warnings, ['fastify-asc: cache "test": layer "plain" failed and was passed over: down'])
  await clock.advance(1000)
  await cache.get('a')
  t.equal(logger.warnings.length, 2, 'a minute without it ends the run')
})

t.test("a cache's own faults name no key and no value", async (t) => {
  const clock = fakeClock(t)
  const logger = recorder()
  const db = origin({ secret: 'secret' })
  const cache = openCache(t, { logger, ttl: 100, staleIfError: '1h', maxValueBytes: 1000, get: db.get, onRemove: down })
  await cache.get('secret 1', () => 'secret'.repeat(1000))
  await cache.get('secret 2', async (key) => { await db.get(key) })
  await cache.get('secret')
  await clock.advance(200)
  db.rows.secret = new Error('down')
  await cache.get('secret')
  await cache.clear('secret')
  await settle()
  assertLogged(t, logger.warnings, [/maxValueBytes/, /no return statement/, /a load failed/, /onRemove failed/])
  t.notMatch(logger.warnings.join(), /secret/)
})

t.test('a queued invalidation is logged, and so is its arrival or its loss', async (t) => {
  const logger = recorder()
  const layer = mapLayer()
  const { clear } = layer
  const cache = openCache(t, { logger, layers: [layer] })
  layer.clear = down
  await cache.clear('a')
  await cache.clear('b')
  layer.clear = clear
  await cache.get('a')
  layer.clear = down
  await cache.clear('c')
  await cache.close()
  assertLogged(t, logger.warnings, [/is queued/, /is queued/, /never reached/])
  assertLogged(t, logger.infos, [/have reached/])
})

t.test("an outage of Redis is one line in Fastify's log for all caches, without the password", async (t) => {
  const redis = await startRedis(t, { config: ['requirepass hunter2'] })
  const lines = []
  const faults = listen(t, 'fastify-asc:fault')
  const get = (id) => id
  const layers = [redisLayer({ url: `redis://:hunter2@127.0.0.1:${redis.port}`, timeout: '10s', maxLag: '30s' })]
  const stream = { write: (line) => lines.push(JSON.parse(line)) }
  const app = await openApp(t, { layers, caches: { one: { get }, two: { get } } }, { logger: { stream } })
  await app.ready()
  await redis.stop()
  for (let id = 0; id < 20; id++) await Promise.all([app.asc.cache('one').get(id), app.asc.cache('two').get(id)])
  await redis.start()
  await eventually(() => lines.some(({ level }) => level === 30))

  assertLogged(t, lines.map(({ msg }) => msg), [/passed over until it recovers/, /has recovered/])
  t.has(lines, [{ level: 40, layer: 'redis' }, { level: 30, layer: 'redis' }])
  t.match(faults, [{ layer: 'redis', message: /passed over/ }])
  t.notMatch(JSON.stringify([lines, faults]), /hunter2/)
})

t.test('without a logger, a fault is a process warning', async (t) => {
  const warnings = t.capture(process, 'emitWarning')
  const cache = createCache({ name: 'test', layers: [{ get: down }] })
  await cache.get('a')
  t.match(warnings.args(), [[/passed over: down/, 'FastifyAscWarning']])
  await cache.close()
})
