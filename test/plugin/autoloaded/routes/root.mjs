export default async function (app) {
  app.get('/read/:cache/:id', ({ params }, reply) => reply.cachedGet(params.cache, params.id))
}
