// The two routes that the load uses, as a careful user of another cache would write them. The queries and the pages
// are those of examples/shop.
import bearerAuth from '@fastify/bearer-auth'
import etag from '@fastify/etag'
import { ProductRepository } from '../../examples/shop/products/repository.mjs'
import { ReviewRepository } from '../../examples/shop/reviews/repository.mjs'
import { params, record } from '../../examples/shop/schemas.mjs'
import { Pages } from '../../examples/shop/storefront/pages.mjs'
import { UserRepository } from '../../examples/shop/users/repository.mjs'
import { openContender } from '../contenders/index.mjs'
import { sendText, toText } from '../harness/json-text.mjs'
import { PRODUCTS } from './rows.mjs'

function loadersOf (database) {
  const users = new UserRepository({ database })
  const products = new ProductRepository({ database })
  const reviews = new ReviewRepository({ database })
  return {
    user: async (id) => (await users.findMany([id]))[0],
    product: async (id) => (await products.findMany([id]))[0],
    reviews: (id) => reviews.findOfProduct(id)
  }
}

async function addWrites (app, { database, adminToken }, afterWrite) {
  const products = new ProductRepository({ database })
  await app.register(async (admin) => {
    await admin.register(bearerAuth, { keys: [adminToken] })
    const schema = { params, body: record({ cents: { type: 'integer' } }) }
    admin.put('/admin/products/:id', { schema }, async (request) => {
      const product = await products.reprice(request.params.id, request.body.cents)
      await afterWrite?.(request.params.id)
      return product
    })
  })
}

export async function uncachedShop (app, options) {
  const load = loadersOf(options.database)
  const pages = new Pages({
    productCache: { get: load.product },
    reviewCache: { get: load.reviews },
    userCache: { get: load.user }
  })
  await app.register(etag)
  app.get('/catalog/:id', { schema: { params } }, (request) => pages.product(request.params.id))
  await addWrites(app, options)
}

/**
 * Keeps each page as JSON text with its tag, so a hit serialises nothing. Sellers and reviews are cached too, so a
 * changed page costs one query. The product's row is not: a write has one key to delete, and no page can be rebuilt
 * from a row whose deletion is still on its way.
 */
export async function peerShop (app, options) {
  async function open (name, load, ttl) {
    const setup = { name, load, ttl, url: options.redis.url, entries: 2 * PRODUCTS, fleet: true }
    const cache = await openContender(options.peer, setup)
    return { get: (id) => cache.get(String(id)), clear: (id) => cache.clear(String(id)) }
  }
  const load = loadersOf(options.database)
  const pages = new Pages({
    productCache: { get: load.product },
    reviewCache: await open('reviews', load.reviews),
    userCache: await open('users', load.user)
  })
  const pageCache = await open('pages', async (id) => toText(await pages.product(id)), options.pageTtl)
  app.get('/catalog/:id', { schema: { params } }, async (request, reply) => {
    return sendText(reply, await pageCache.get(request.params.id))
  })
  await addWrites(app, options, pageCache.clear)
}
