import { asClass } from 'awilix'
import { ascPlugin } from 'fastify-asc'
import fp from 'fastify-plugin'
import { ReviewRepository } from './repository.mjs'

export const reviews = fp(async (app) => {
  app.diContainer.register({ reviewRepository: asClass(ReviewRepository).singleton() })
  await app.register(ascPlugin, {
    caches: {
      // A list for each product. It goes when one of that product's reviews is added, changed or deleted.
      reviewCache: {
        follows: { 'shop.reviews': 'product_id' },
        get: (productId, { cradle }) => cradle.reviewRepository.findOfProduct(productId)
      }
    }
  })
})
