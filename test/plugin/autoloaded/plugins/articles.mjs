// Loads before cache.mjs, which brings the layers, and keeps its cache from the start.
import { ascPlugin } from 'fastify-asc'
import fp from 'fastify-plugin'

export default fp(async (app, { db }) => {
  await app.register(ascPlugin, { caches: { articleCache: { get: (id) => db.get(`article ${id}`) } } })
  app.decorate('articles', app.asc.cache('articleCache'))
})
