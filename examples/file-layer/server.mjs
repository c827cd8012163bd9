import { fileURLToPath } from 'node:url'
import { buildApp } from './app.mjs'

const app = await buildApp({
  folder: fileURLToPath(new URL('.cache', import.meta.url)),
  redisUrl: process.env.REDIS_URL
})
const address = await app.listen({ host: '127.0.0.1', port: Number(process.env.PORT ?? 3000) })
process.once('SIGINT', () => app.close())
console.log(`Ask twice, restart this server, and ask again. Cache-Status names the tier that answered.
  curl -i ${address}/reports/2026
  curl -i -X DELETE ${address}/reports`)
