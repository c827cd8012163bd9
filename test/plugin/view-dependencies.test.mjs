// What a view tells a response that is being cached of reads that fail, or that began before it.
import t from 'tap'
import { gate, openApp, origin } from '../support/helpers.mjs'

const config = { asc: { response: true } }
const read = (request) => request.diScope.resolve('userCache').get('key')
const orFallback = (request) => read(request).catch(() => 'fallback')

t.test('a response that made do without a value is not stored', async (t) => {
  const db = origin({ key: new Error('database down') })
  const app = await openApp(t, { caches: { userCache: { get: db.get } } })
  app.get('/handler', { config }, orFallback)
  app.get('/hook', {
    config,
    preHandler: async (request) => { request.author = await orFallback(request) }
  }, (request) => request.author)
  const bodies = async () => [(await app.inject('/handler')).body, (await app.inject('/hook')).body]
  t.same(await bodies(), ['fallback', 'fallback'])
  db.rows.key = 'row'
  t.same(await bodies(), ['row', 'row'])
})

t.test('a partitioned read that a hook started and the handler awaits is not served to other tenants', async (t) => {
  const slow = gate()
  const app = await openApp(t, {
    caches: {
      userCache: { partition: ({ headers }) => headers.tenant, get: (_, { partition }) => slow.then(() => partition) }
    }
  })
  app.get('/', { config, preHandler: async (request) => { request.author = read(request) } }, (request) => {
    slow.open()
    return request.author
  })
  for (const tenant of ['a', 'b']) t.equal((await app.inject({ url: '/', headers: { tenant } })).body, tenant)
})
