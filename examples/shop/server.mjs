// Starts the shop and its live page. README.md, beside this file, lists the environment variables.
import { randomUUID } from 'node:crypto'
import Fastify from 'fastify'
import { shop } from './app.mjs'
import { openDatabase } from './database/index.mjs'
import { addLivePage, slowed } from './live/index.mjs'

// The live page knows this token too. A real app has a secret here.
const TOKEN = 'demo-token'
const { DATABASE_URL, PORT, REDIS_URL } = process.env

function quit (problem) {
  console.error(problem)
  process.exit(1)
}

const port = Number(PORT || 3000)
if (!Number.isInteger(port) || port < 0 || port > 65535) {
  quit(`PORT is ${JSON.stringify(PORT)}; expected a number from 0 (any free port) to 65535`)
}

const database = await openDatabase(DATABASE_URL).catch((error) => {
  quit(DATABASE_URL ? `The database at DATABASE_URL cannot be used: ${error.message || error.code}` : error)
})
// Each process has its own PGlite, and what was cached from one database must not be served for another.
const prefix = DATABASE_URL ? 'shop:' : `shop:${randomUUID()}:`
const redis = REDIS_URL ? { url: REDIS_URL, prefix } : undefined

// A browser opens connections ahead of need, and closing would wait for them.
const app = Fastify({ logger: { level: 'warn' }, forceCloseConnections: true })
app.addHook('onClose', () => database.close())
await addLivePage(app, { database, token: TOKEN })
await app.register(shop, { database, origin: slowed(database), redis, adminToken: TOKEN })
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => app.close())

try {
  greet(await app.listen({ host: '127.0.0.1', port }))
} catch (error) {
  await app.close()
  quit(error.code === 'EADDRINUSE' ? `Port ${port} is taken. Set PORT to another, or to 0 for any free one` : error)
}

function greet (url) {
  const admin = `-H 'Authorization: Bearer ${TOKEN}'`
  console.log(`
The shop is open at ${url} (${redis ? 'memory and Redis' : 'memory'}, over ${DATABASE_URL ? 'PostgreSQL' : 'PGlite'}).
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
  # a whole response, and an UPDATE of a user that drops it
  curl -i ${url}/catalog
  curl -i ${url}/admin/users/1 ${admin} -X PUT -H 'Content-Type: application/json' -d '{"name":"Mara Stone"}'
  curl -i ${url}/catalog

Ctrl-C stops the shop.`)
}
