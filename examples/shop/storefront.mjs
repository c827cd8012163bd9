// The public context.
import { params, record } from './schemas.mjs'

// The cached row has an email address too, which this schema keeps out of the response.
const publicUser = record({ id: { type: 'integer' }, name: { type: 'string' } })
const headers = { type: 'object', properties: { 'x-tenant': { type: 'string', pattern: '^[a-z]{1,32}$' } }, required: ['x-tenant'] }
const FEATURED = [1, 2, 3]

export async function storefront (app) {
  app.get('/users/:id', { schema: { params, response: { 200: publicUser } } }, (request, reply) => {
    return reply.cachedGet('userCache', request.params.id)
  })

  app.get('/products/:id', { schema: { params } }, (request, reply) => {
    return reply.cachedGet('productCache', request.params.id)
  })

  app.get('/products/:id/price', { schema: { params, headers } }, (request, reply) => {
    return reply.header('vary', 'x-tenant').cachedGet('priceCache', request.params.id)
  })

  // The whole response is cached. It depends on what the handler read, so clearing a seller or a product drops it too.
  // It is the same for everyone, and `shared` says so: otherwise a request with a cookie would pass the cache by.
  app.get('/catalog', { config: { asc: { response: { shared: true } } } }, async (request) => {
    const { productCache, userCache } = request.diScope.cradle
    const products = await productCache.getMany(FEATURED)
    return await Promise.all(products.map(async ({ title, cents, sellerId }) => {
      return { title, cents, seller: (await userCache.get(sellerId)).name }
    }))
  })
}
