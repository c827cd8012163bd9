// The admin context: behind a token, with layers and a lifetime of its own, on the same data.
import bearerAuth from '@fastify/bearer-auth'
import { ascPlugin } from 'fastify-asc'
import { params, record } from './schemas.mjs'

const rename = { params, body: record({ name: { type: 'string', minLength: 1, maxLength: 80 } }) }
const reprice = { params, body: record({ cents: { type: 'integer', minimum: 0, maximum: 1e9 } }) }

export async function admin (app, { token, layers }) {
  await app.register(bearerAuth, { keys: [token], verifyErrorLogLevel: 'debug' })
  await app.register(ascPlugin, { layers, ttl: '10s' })

  app.get('/users/:id', { schema: { params } }, (request, reply) => {
    return reply.cachedGet('userCache', request.params.id)
  })

  // Write first, then clear. The clear reaches every context, every instance and the responses that showed this user.
  app.put('/users/:id', { schema: rename }, async (request, reply) => {
    const { origin, userCache } = request.diScope.cradle
    const user = await origin.update('users', request.params.id, request.body)
    await userCache.clear(request.params.id)
    return user ?? reply.callNotFound()
  })

  app.put('/products/:id', { schema: reprice }, async (request, reply) => {
    const { origin, productCache } = request.diScope.cradle
    const { id } = request.params
    const product = await origin.update('products', id, request.body)
    // The request's own view of the prices would be one tenant's. This one covers them all.
    await Promise.all([productCache.clear(id), app.asc.cache('priceCache').clearTags([`product:${id}`])])
    return product ?? reply.callNotFound()
  })
}
