import { asClass } from 'awilix'
import { ascPlugin } from 'fastify-asc'
import fp from 'fastify-plugin'
import { params, record } from '../schemas.mjs'
import { UserRepository } from './repository.mjs'

// The cached row has an email address too, which this schema keeps out of the response.
const publicUser = record({ id: { type: 'integer' }, name: { type: 'string' } })

export const users = fp(async (app) => {
  app.diContainer.register({ userRepository: asClass(UserRepository).singleton() })
  await app.register(ascPlugin, {
    caches: {
      userCache: {
        follows: { 'shop.users': 'id' },
        getMany: (ids, { cradle }) => cradle.userRepository.findMany(ids),
        keyOf: (user) => user.id
      }
    }
  })

  app.get('/users/:id', { schema: { params, response: { 200: publicUser } } }, (request, reply) => {
    return reply.cachedGet('userCache', request.params.id)
  })
})
