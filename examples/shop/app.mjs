// The shop's container, layers and caches. The routes are in storefront.mjs and admin.mjs.
import { asFunction, asValue, createContainer } from 'awilix'
import Fastify from 'fastify'
import { ascPlugin, redisLayer } from 'fastify-asc'
import { admin } from './admin.mjs'
import { addLivePage } from './live-page.mjs'
import { storefront } from './storefront.mjs'

export async function buildShop ({ origin, redisUrl, adminToken }) {
  // A browser opens connections ahead of need, and closing would wait for them.
  const app = Fastify({ logger: { level: 'warn' }, forceCloseConnections: true })

  const container = createContainer({ strict: true }).register({
    origin: asValue(origin),
    redis: asFunction(() => redisLayer({ url: redisUrl, prefix: 'shop:' })).singleton()
  })
  const sharedLayers = redisUrl ? ['redis'] : []

  await app.register(ascPlugin, {
    container,
    layers: [{ use: 'memory', ttl: '30s' }, ...sharedLayers],
    ttl: '5m',
    caches: {
      userCache: {
        get: (id, { cradle }) => cradle.origin.find('users', id)
      },
      // Misses of one tick become one query.
      productCache: {
        getMany: (ids, { cradle }) => cradle.origin.findMany('products', ids)
      },
      // Each tenant has its own prices. A real app takes the tenant from the authenticated user, not from a header.
      priceCache: {
        partition: (request) => request.headers['x-tenant'],
        tags: (id) => [`product:${id}`],
        async get (id, { cradle, partition }) {
          const [product, tenant] = await Promise.all([cradle.origin.find('products', id), cradle.origin.find('tenants', partition)])
          return product && tenant && { productId: id, tenant: tenant.id, cents: Math.round(product.cents * (1 - tenant.discount)) }
        }
      }
    }
  })

  await addLivePage(app)
  await app.register(storefront)
  await app.register(admin, { prefix: '/admin', token: adminToken, layers: redisUrl ? sharedLayers : ['memory'] })
  return app
}
