import { asClass } from 'awilix'
import { ascPlugin } from 'fastify-asc'
import fp from 'fastify-plugin'
import { params } from '../schemas.mjs'
import { TenantRepository } from './repository.mjs'

const headers = {
  type: 'object',
  properties: { 'x-tenant': { type: 'string', pattern: '^[a-z]{1,32}$' } },
  required: ['x-tenant']
}

/** It reads the product from its cache, so the price goes when the product does. */
async function loadPrice (productId, { cradle, partition }) {
  const [product, tenant] = await Promise.all([
    cradle.productCache.get(productId),
    cradle.tenantRepository.find(partition)
  ])
  if (product === undefined || tenant === undefined) return undefined
  return { productId, tenant: tenant.id, cents: Math.round(product.cents * (100 - tenant.percentOff) / 100) }
}

export const prices = fp(async (app) => {
  app.diContainer.register({ tenantRepository: asClass(TenantRepository).singleton() })
  await app.register(ascPlugin, {
    caches: {
      priceCache: {
        // Each tenant has its own prices. A real app takes the tenant from the authenticated user.
        partition: (request) => request.headers['x-tenant'],
        follows: { 'shop.tenants': true },
        get: loadPrice
      }
    }
  })

  app.get('/products/:id/price', { schema: { params, headers } }, (request, reply) => {
    return reply.header('vary', 'x-tenant').cachedGet('priceCache', request.params.id)
  })
})
