// Starts the shop. README.md, beside this file, lists the environment variables.
import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir, userInfo } from 'node:os'
import { join } from 'node:path'
import { buildShop } from './app.mjs'
import { Origin } from './origin.mjs'

// The live page knows this token too. A real app has a secret here.
const TOKEN = 'demo-token'
const { PORT, REDIS_URL, SHOP_DATA } = process.env

const port = Number(PORT || 3000)
if (!Number.isInteger(port) || port < 0 || port > 65535) {
  console.error(`PORT is ${JSON.stringify(PORT)}; expected a number from 0 (any free port) to 65535`)
  process.exit(1)
}

// Instances that share a Redis must share their origin too. One on its own starts afresh.
const sharedFolder = SHOP_DATA || (REDIS_URL && join(tmpdir(), `fastify-asc-shop-${userInfo().username}`))
const origin = new Origin(sharedFolder || await mkdtemp(join(tmpdir(), 'fastify-asc-shop-')), 150)
await origin.seed()

const app = await buildShop({ origin, redisUrl: REDIS_URL, adminToken: TOKEN })
if (!sharedFolder) app.addHook('onClose', () => rm(origin.folder, { recursive: true }))
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => app.close())

try {
  greet(await app.listen({ host: '127.0.0.1', port }))
} catch (error) {
  console.error(error.code === 'EADDRINUSE' ? `Port ${port} is taken. Set PORT to another, or to 0 for any free one` : error)
  process.exitCode = 1
  await app.close()
}

function greet (url) {
  const admin = `-H 'Authorization: Bearer ${TOKEN}'`
  console.log(`
The shop is open at ${url} (${REDIS_URL ? 'memory and Redis' : 'memory alone'}).
Open that in a browser, or try these and watch the Cache-Status header:

  # a miss, then a hit
  curl -i ${url}/users/1
  curl -i ${url}/users/1
  # the admin context: 401 without the token
  curl -i ${url}/admin/users/1
  curl -i ${url}/admin/users/1 ${admin}
  # each tenant has its own entries
  curl -i ${url}/products/1/price -H 'X-Tenant: acme'
  curl -i ${url}/products/1/price -H 'X-Tenant: globex'
  # a whole response, and a write to a user that drops it
  curl -i ${url}/catalog
  curl -i ${url}/admin/users/1 ${admin} -X PUT -H 'Content-Type: application/json' -d '{"name":"Mara Stone"}'
  curl -i ${url}/catalog

${REDIS_URL ? 'For a second instance, run the same command with PORT=0.' : 'To add Redis, set REDIS_URL.'} Ctrl-C stops the shop.`)
}
