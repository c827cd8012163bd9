import { ascPlugin } from 'fastify-asc'
import { productCache } from '../../products.mjs'

const partition = (request) => request.query.user

export default async function (app, { db }) {
  await app.register(ascPlugin, { caches: { productCache: { ...productCache(db), partition } } })
  app.get('/:id', (request, reply) => reply.cachedGet('productCache', request.params.id))
}
