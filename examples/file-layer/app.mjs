import { setTimeout as sleep } from 'node:timers/promises'
import Fastify from 'fastify'
import { ascPlugin, memoryLayer, redisLayer } from 'fastify-asc'
import { fileLayer } from './file-layer.mjs'

/** Slow reports behind three tiers. Without `redisUrl`, a second memory layer is the middle one. */
export async function buildApp ({ folder, redisUrl, redisOptions }) {
  const app = Fastify()
  const middle = redisUrl ? redisLayer({ url: redisUrl, ...redisOptions }) : memoryLayer({ name: 'warm' })
  await app.register(ascPlugin, {
    layers: [
      { use: 'memory', ttl: '30s' },
      { use: middle, ttl: '1m' },
      { use: fileLayer(folder), ttl: '1d' }
    ],
    caches: {
      reports: {
        async get (year) {
          await sleep(200)
          return { year, builtAt: new Date() }
        },
        tags: () => ['reports']
      }
    }
  })
  app.get('/reports/:year', (request, reply) => reply.cachedGet('reports', request.params.year))
  app.delete('/reports', async (request, reply) => {
    await request.diScope.resolve('reports').clearTags(['reports'])
    return reply.code(204).send()
  })
  return app
}
