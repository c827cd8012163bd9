// The live page, and what only a demonstration needs: slow queries, timings, and a writer that the shop cannot see.
import { AsyncLocalStorage } from 'node:async_hooks'
import { readFile } from 'node:fs/promises'
import { setTimeout as sleep } from 'node:timers/promises'
import bearerAuth from '@fastify/bearer-auth'

const QUERY_TIME = 150
const OUTSIDE_SQL = 'UPDATE shop.products SET cents = cents + 100 WHERE id = 2'
const FILES = [
  ['/', 'index.html', 'text/html'],
  ['/page.css', 'page.css', 'text/css'],
  ['/page.js', 'page.js', 'text/javascript']
]

const currentRequest = new AsyncLocalStorage()

/** The database with queries that are slow enough to see, and that count towards their request. */
export function slowed (database) {
  return {
    async query (text, values) {
      const request = currentRequest.getStore()
      if (request !== undefined) request.queries++
      await sleep(QUERY_TIME)
      return await database.query(text, values)
    }
  }
}

/** Stands for psql or another service. It lies outside the shop's context, so none of the shop's hooks run. */
async function outsideWriter (app, { database, token }) {
  await app.register(bearerAuth, { keys: [token], verifyErrorLogLevel: 'debug' })
  app.post('/outside', async () => {
    await database.query(OUTSIDE_SQL)
    return OUTSIDE_SQL
  })
}

export async function addLivePage (app, { database, token }) {
  app.decorateRequest('queries', 0)
  app.addHook('preValidation', (request, _reply, done) => currentRequest.run(request, done))
  app.addHook('onSend', (request, reply, _payload, done) => {
    reply.header('server-timing', `total;dur=${reply.elapsedTime.toFixed(2)}, queries;desc=${request.queries}`)
    done()
  })
  for (const [url, file, type] of FILES) {
    const content = await readFile(new URL(`public/${file}`, import.meta.url))
    app.get(url, (_, reply) => reply.type(`${type}; charset=utf-8`).send(content))
  }
  await app.register(outsideWriter, { database, token })
}
