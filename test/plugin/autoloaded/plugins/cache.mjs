import { ascPlugin, redisLayer } from 'fastify-asc'
import fp from 'fastify-plugin'

export default fp(async (app, { url }) => {
  await app.register(ascPlugin, { layers: ['memory', redisLayer({ url, timeout: '30s', maxLag: '60s' })], ttl: '1h' })
})
