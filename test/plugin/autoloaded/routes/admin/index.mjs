import { ascPlugin } from 'fastify-asc'
import { productCache } from '../../products.mjs'

export default async function (app, { db }) {
  await app.register(ascPlugin, { caches: { productCache: productCache(db) } })
  app.get('/:id', (request, reply) => reply.cachedGet('productCache', request.params.id))
  app.delete('/:id', (request) => request.diScope.resolve('productCache').clear(request.params.id))
}
