import t from 'tap'
import { memoryLayer } from 'fastify-asc'
import { fakeClock, openApp, origin, settle } from '../../support/helpers.mjs'
import { COLLAPSED, get, HIT, MISS, statusOf, STORED } from '../../support/http.mjs'

async function shop (t, settings = {}, rows = { 1: { name: 'Ada' } }) {
  const db = origin(rows)
  const app = await openApp(t, { caches: { users: { get: db.get } }, ...settings })
  app.get('/users/:id', (request, reply) => reply.cachedGet('users', request.params.id))
  return { app, db }
}

t.test('a miss loads and stores, and a hit tells the time that is left', async (t) => {
  const clock = fakeClock(t)
  const { app, db } = await shop(t, { ttl: '30s' })
  const miss = await get(app, '/users/1')
  await clock.advance(2000)
  const hit = await get(app, '/users/1')
  t.equal(miss.headers['cache-status'], 'asc; fwd=miss; stored')
  t.equal(hit.headers['cache-status'], 'asc; hit; ttl=28; detail=memory')
  t.same([miss.json(), hit.json(), db.loads], [{ name: 'Ada' }, { name: 'Ada' }, 1])
})

t.test('a request that shares a load is collapsed', async (t) => {
  const { app, db } = await shop(t)
  const hold = db.hold()
  const responses = Promise.all([get(app, '/users/1'), get(app, '/users/1')])
  await hold.entered
  await settle()
  hold.open()
  t.same((await responses).map(statusOf), [STORED, COLLAPSED])
})

t.test('Cache-Status for a value that never expires, is not stored, is stale, or was read before', async (t) => {
  const clock = fakeClock(t)
  const { app, db } = await shop(t, { ttl: '1s', staleIfError: '1m' })
  app.get('/ever', (_, reply) => reply.cachedGet('ever', () => 1, { ttl: Infinity }))
  app.get('/never', (_, reply) => reply.cachedGet('never', () => 1, { ttl: 0 }))
  app.get('/twice', async (_, reply) => await reply.cachedGet('users', '1') && reply.cachedGet('users', '1'))
  await get(app, '/ever')
  t.equal((await get(app, '/ever')).headers['cache-status'], HIT)
  t.equal(statusOf(await get(app, '/never')), MISS)
  t.equal(statusOf(await get(app, '/twice')), 'asc; hit; detail=request')
  await clock.advance(3000)
  db.rows[1] = new Error('down')
  t.equal((await get(app, '/users/1')).headers['cache-status'], 'asc; fwd=stale; ttl=-2; detail=memory')
})

t.test('Cache-Status can be turned off', async (t) => {
  const { app } = await shop(t, { cacheStatus: false })
  const { headers } = await get(app, '/users/1')
  t.same([headers['cache-status'], typeof headers.etag], [undefined, 'string'])
})

t.test('Cache-Status follows the entry of a cache nearer to the origin', async (t) => {
  const { app } = await shop(t)
  app.get('/proxied', (_, reply) => reply.header('cache-status', 'cdn; hit').cachedGet('users', '1'))
  t.equal(statusOf(await get(app, '/proxied')), `cdn; hit, ${STORED}`)
})

t.test('no value is a 404 that the handler can catch, and a failed loader a 500', async (t) => {
  const { app } = await shop(t, {}, { broken: new Error('down') })
  app.get('/caught', (_, reply) => {
    return reply.cachedGet('users', 'nobody').catch(({ code, statusCode }) => ({ code, statusCode }))
  })
  const missing = await get(app, '/users/2')
  t.same(
    [missing.statusCode, missing.json().code, missing.headers.etag, statusOf(missing)],
    [404, 'ASC_ERR_NOT_FOUND', undefined, MISS]
  )
  t.same((await get(app, '/caught')).json(), { code: 'ASC_ERR_NOT_FOUND', statusCode: 404 })
  t.equal((await get(app, '/users/broken')).statusCode, 500)
})

t.test('an unknown cache, a bad key or a misplaced loader rejects with a coded error', async (t) => {
  const { app } = await shop(t)
  app.get('/name', (_, reply) => reply.cachedGet('user', '1'))
  app.get('/key', (_, reply) => reply.cachedGet('users', Symbol('key')))
  app.get('/loader', (_, reply) => reply.cachedGet('users', '1', () => 'loaded'))
  t.match((await get(app, '/loader')).json(), { code: 'ASC_ERR_INVALID_OPTION', message: 'not a name and a loader' })
  t.equal((await get(app, '/name')).json().code, 'ASC_ERR_UNKNOWN_CACHE')
  t.equal((await get(app, '/key')).json().code, 'ASC_ERR_INVALID_KEY')
})

t.test('an inline loader fills the context\'s own cache, with the options of the call', async (t) => {
  const app = await openApp(t, {})
  let loads = 0
  app.get('/', (_, reply) => {
    return reply.cachedGet(['report', 2026], ([, year]) => ({ year, load: ++loads }), { tags: ['reports'] })
  })
  await get(app, '/')
  t.same(await app.asc.get(['report', 2026]), { year: 2026, load: 1 })
  await app.asc.clearTags(['reports'])
  t.same((await get(app, '/')).json(), { year: 2026, load: 2 })
})

t.test('it sends nothing itself, and a payload built from the value does not get its tag', async (t) => {
  const { app } = await shop(t)
  app.get('/greeting', async (_, reply) => ({ hello: (await reply.cachedGet('users', '1')).name }))
  app.get('/copy', async (_, reply) => ({ ...await reply.cachedGet('users', '1'), visits: 2 }))
  const { etag } = (await get(app, '/users/1')).headers
  for (const [url, body] of [['/greeting', { hello: 'Ada' }], ['/copy', { name: 'Ada', visits: 2 }]]) {
    const response = await get(app, url, { 'if-none-match': etag })
    t.same(
      [response.statusCode, response.json(), response.headers.etag, statusOf(response)],
      [200, body, undefined, HIT]
    )
  }
})

t.test('the payload may be the value of an earlier call, and may be sent from a callback', async (t) => {
  const { app } = await shop(t, {}, { 1: { name: 'Ada' }, 2: { name: 'Bo' } })
  app.get('/earlier', (_, reply) => {
    reply.cachedGet('users', '1').then((first) => reply.cachedGet('users', '2').then(() => { reply.send(first) }))
  })
  const plain = await get(app, '/users/1')
  const earlier = await get(app, '/earlier')
  t.same([earlier.body, earlier.headers.etag, statusOf(earlier)], [plain.body, plain.headers.etag, HIT])
})

t.test('every kind of value goes out as Fastify would send it, with a tag', async (t) => {
  const values = [
    null,
    0,
    false,
    '',
    'héllo \ud800',
    [],
    { when: new Date(0), bytes: Buffer.from('a') },
    Buffer.from([255, 0]),
    Buffer.alloc(0),
    new Uint8Array([1, 2])
  ]
  const app = await openApp(t, {})
  app.get('/cached/:index', (request, reply) => reply.cachedGet(request.params.index, (index) => values[index]))
  app.get('/plain/:index', async (request) => values[request.params.index])
  const seen = ({ statusCode, rawPayload, headers }) => [
    statusCode, rawPayload, headers['content-type'], headers['content-length']
  ]
  for (const index of values.keys()) {
    const expected = seen(await get(app, `/plain/${index}`))
    const miss = await get(app, `/cached/${index}`)
    t.strictSame([seen(miss), seen(await get(app, `/cached/${index}`))], [expected, expected], `value ${index}`)
    t.equal((await get(app, `/cached/${index}`, { 'if-none-match': miss.headers.etag ?? 'none' })).statusCode, 304)
  }
})

t.test('two layers that hit with the same ttl left are each named', async (t) => {
  const get = () => 'row'
  const app = await openApp(t, {
    ttl: Infinity,
    caches: {
      one: { get, layers: [memoryLayer({ name: 'one' })] },
      two: { get, layers: [memoryLayer({ name: 'two' })] }
    }
  })
  app.get('/:name', (request, reply) => reply.cachedGet(request.params.name, 'key'))
  const statuses = []
  for (const name of ['one', 'two', 'one', 'two']) statuses.push((await app.inject(`/${name}`)).headers['cache-status'])
  t.same(statuses.slice(2), ['asc; hit; detail=one', 'asc; hit; detail=two'])
})

t.test('the request that did the load says so, whenever it reads the key a second time', async (t) => {
  const { app } = await shop(t, {}, Array.from({ length: 30 }, () => 'row'))
  app.get('/twice/:steps', async ({ params: { steps }, diScope }, reply) => {
    const first = reply.cachedGet('users', steps)
    for (let step = 0; step < steps; step++) await undefined
    await diScope.resolve('users').get(steps)
    return await first
  })
  const statuses = new Set()
  for (let steps = 0; steps < 30; steps++) statuses.add((await app.inject(`/twice/${steps}`)).headers['cache-status'])
  t.same([...statuses], ['asc; fwd=miss; stored'])
})
