// A context behind a token, with layers and a lifetime of its own, on the same data.
import bearerAuth from '@fastify/bearer-auth'
import { ascPlugin } from 'fastify-asc'
import { params, record } from '../schemas.mjs'

// PostgreSQL's text cannot hold the character 0.
const name = { type: 'string', minLength: 1, maxLength: 80, pattern: '^[^\\u0000]*$' }
const rename = { params, body: record({ name }) }
const reprice = { params, body: record({ cents: { type: 'integer', minimum: 0, maximum: 1e9 } }) }

export async function admin (app, { token, layers }) {
  const { productRepository, userRepository } = app.diContainer.cradle
  await app.register(bearerAuth, { keys: [token], verifyErrorLogLevel: 'debug' })
  await app.register(ascPlugin, { layers, ttl: '10s' })

  app.get('/users/:id', { schema: { params } }, (request, reply) => {
    return reply.cachedGet('userCache', request.params.id)
  })

  // A write only writes. It is answered once the caches have dropped what it changed.
  app.put('/users/:id', { schema: rename }, async (request, reply) => {
    return await userRepository.rename(request.params.id, request.body.name) ?? reply.callNotFound()
  })

  app.put('/products/:id', { schema: reprice }, async (request, reply) => {
    return await productRepository.reprice(request.params.id, request.body.cents) ?? reply.callNotFound()
  })
}
