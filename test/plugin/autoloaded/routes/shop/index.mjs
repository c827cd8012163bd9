import { ascPlugin } from 'fastify-asc'
import { productCache } from '../../products.mjs'

export default async function (app, { db }) {
  await app.register(ascPlugin, { caches: { productCache: productCache(db) } })
  app.get('/:id', (request, reply) => reply.cachedGet('productCache', request.params.id))
  app.get('/pages/:id', { config: { asc: { response: true } } }, async ({ diScope, params }) => {
    return `<h1>${await diScope.resolve('productCache').get(params.id)}</h1>`
  })
}
