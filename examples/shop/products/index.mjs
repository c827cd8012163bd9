import { asClass } from 'awilix'
import { ascPlugin } from 'fastify-asc'
import fp from 'fastify-plugin'
import { params } from '../schemas.mjs'
import { ProductRepository } from './repository.mjs'

export const products = fp(async (app) => {
  app.diContainer.register({ productRepository: asClass(ProductRepository).singleton() })
  await app.register(ascPlugin, {
    caches: {
      // The misses of one tick become one query.
      productCache: {
        follows: { 'shop.products': 'id' },
        getMany: (ids, { cradle }) => cradle.productRepository.findMany(ids),
        keyOf: (product) => product.id
      }
    }
  })

  app.get('/products/:id', { schema: { params } }, (request, reply) => {
    return reply.cachedGet('productCache', request.params.id)
  })
})
