import { ascPlugin } from 'fastify-asc'
import fp from 'fastify-plugin'

export default fp(async (app, { db }) => {
  app.register(ascPlugin, { ttl: '10h', caches: { userCache: { get: (id) => db.get(`user ${id}`) } } })
})
