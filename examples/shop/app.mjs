// The shop as a Fastify plugin: the settings that all caches share, then the feature modules.
import { asValue, createContainer } from 'awilix'
import { ascPlugin, redisLayer } from 'fastify-asc'
import { postgresChanges } from 'fastify-asc/postgres'
import { admin } from './admin/index.mjs'
import { prices } from './prices/index.mjs'
import { products } from './products/index.mjs'
import { reviews } from './reviews/index.mjs'
import { storefront } from './storefront/index.mjs'
import { users } from './users/index.mjs'

/** The columns that caches may follow. */
const tables = {
  'shop.users': ['id'],
  'shop.products': ['id'],
  'shop.reviews': ['product_id'],
  'shop.tenants': ['id']
}

/** `redis` is the options of `redisLayer`, if there is a Redis. `origin` is `database` as the repositories get it. */
export async function shop (app, { database, origin = database, redis, adminToken }) {
  const shared = redis && redisLayer(redis)
  await app.register(ascPlugin, {
    container: createContainer({ strict: true }).register({ database: asValue(origin) }),
    layers: shared ? ['memory', shared] : ['memory'],
    changes: postgresChanges({ client: database, tables, install: true }),
    ttl: '10m'
  })

  for (const feature of [users, products, reviews, prices, storefront]) await app.register(feature)
  await app.register(admin, { prefix: '/admin', token: adminToken, layers: [shared ?? 'memory'] })
  app.get('/stats', async () => app.asc.report())
}
