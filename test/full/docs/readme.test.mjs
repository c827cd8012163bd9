// The README's second app, which never calls `clear`. test/full/package runs the first.
import t from 'tap'
import { openProject } from './project.mjs'
import { eventually } from '../../support/helpers.mjs'
import { blocksOf } from '../../support/markdown.mjs'
import { startPostgres } from '../../support/postgres.mjs'
import { ask } from '../../support/process.mjs'
import { freePort, startRedis } from '../../support/redis.mjs'

t.setTimeout(600_000)

t.test('an UPDATE from outside drops the page on every instance', async (t) => {
  const project = openProject(t)
  const [postgres, redis] = await Promise.all([startPostgres(t), startRedis(t)])
  const pool = postgres.pool()
  await pool.query("CREATE TABLE users (id integer PRIMARY KEY, name text); INSERT INTO users VALUES (1, 'Ada')")

  const apps = blocksOf('README.md').filter(({ language }) => language === 'js')
  t.equal(apps.length, 2, 'no app goes untested')
  project.write('app.mjs', apps[1].code)
  const ports = [await freePort(), await freePort()]
  for (const port of ports) {
    await project.serve('app.mjs', { DATABASE_URL: postgres.url, REDIS_URL: redis.url, PORT: String(port) })
  }
  const hello = (port, id) => ask(`http://127.0.0.1:${port}/hello/${id}`)

  for (const port of ports) {
    await eventually(async () => (await hello(port, 1)).cache.includes('hit'))
    t.equal((await hello(port, 1)).body, 'Hello, Ada')
    t.equal((await hello(port, 2)).status, 404)
  }
  await pool.query("UPDATE users SET name = 'Grace'; INSERT INTO users VALUES (2, 'Edsger')")
  for (const port of ports) {
    t.ok(await eventually(async () => (await hello(port, 1)).body === 'Hello, Grace'))
    t.ok(await eventually(async () => (await hello(port, 2)).body === 'Hello, Edsger'))
  }
})
