import { readdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { buildApp } from '../../examples/file-layer/app.mjs'
import { fileLayer } from '../../examples/file-layer/file-layer.mjs'
import { temporaryFolder } from '../support/folder.mjs'
import { eventually, openCache, recorder } from '../support/helpers.mjs'
import { PATIENT, startRedis } from '../support/redis.mjs'

const filesIn = (folder) => readdirSync(folder).flatMap((cache) => {
  return readdirSync(join(folder, cache)).map((name) => join(folder, cache, name))
})

async function start (t, options) {
  const app = await buildApp(options)
  t.teardown(() => app.close())
  await app.ready()
  return Object.assign(app, { report: () => app.inject('/reports/2026') })
}

// With the default timeout, a busy machine can finish booting before it hears Redis. A load that is under way when it
// first does may have missed a clear, so it is rightly kept nowhere, and the disk stays empty.
t.test('the disk answers after the app and Redis have lost everything, and fills both', async (t) => {
  const redis = await startRedis(t)
  const options = { folder: temporaryFolder(t), redisUrl: redis.url, redisOptions: PATIENT }
  const first = await start(t, options)
  const built = await first.report()
  t.match(built.headers['cache-status'], 'fwd=miss')
  await first.close()
  await redis.client().flushall()

  const second = await start(t, options)
  const again = await second.report()
  t.match(again.headers['cache-status'], 'detail=disk')
  t.strictSame([again.body, again.headers.etag], [built.body, built.headers.etag])
  t.match((await second.report()).headers['cache-status'], 'detail=memory')
  t.match((await (await start(t, options)).report()).headers['cache-status'], 'detail=redis')
})

t.test('a cleared tag reaches the disk', async (t) => {
  const folder = temporaryFolder(t)
  const app = await start(t, { folder })
  await app.report()
  t.equal(filesIn(folder).length, 1)
  t.equal((await app.inject({ method: 'DELETE', url: '/reports' })).statusCode, 204)
  t.strictSame(filesIn(folder), [])
  t.match((await app.report()).headers['cache-status'], 'fwd=miss')
})

t.test('a damaged file is a reported miss, and is replaced', async (t) => {
  const folder = temporaryFolder(t)
  const logger = recorder()
  const cache = openCache(t, { layers: [fileLayer(folder)], logger })
  await cache.set('../../a', 'old')
  writeFileSync(filesIn(folder)[0], 'rubbish')
  t.equal(await cache.get('../../a', () => 'new'), 'new')
  t.equal(await cache.get('../../a'), 'new')
  t.match(logger.warnings, [/not readable/])
})

t.test('expired files are removed without being asked for', async (t) => {
  const folder = temporaryFolder(t)
  const cache = openCache(t, { layers: [fileLayer(folder, { sweepInterval: 20 })] })
  await cache.set('stays', 1, { ttl: '1h' })
  await cache.set('goes', 2, { ttl: '30s' })
  t.equal(filesIn(folder).length, 2)
  const { now } = Date
  Date.now = () => now() + 30_000
  t.teardown(() => { Date.now = now })
  await eventually(() => filesIn(folder).length === 1)
  t.equal(await cache.get('stays'), 1)
})
