// Routes whose whole response is cached. A response goes with any product, seller or review that it shows.
import { asClass } from 'awilix'
import { params } from '../schemas.mjs'
import { Pages } from './pages.mjs'

// The pages are the same for everyone, and `shared` says so. Otherwise a request with a cookie would bypass the cache.
const config = { asc: { response: { shared: true } } }

export async function storefront (app) {
  app.diContainer.register({ pages: asClass(Pages).singleton() })
  const pages = app.diContainer.resolve('pages')

  app.get('/catalog', { config }, () => pages.catalog())

  app.get('/catalog/:id', { config, schema: { params } }, async (request, reply) => {
    const page = await pages.product(request.params.id)
    return page ?? reply.code(404).send({ message: 'There is no such product' })
  })
}
