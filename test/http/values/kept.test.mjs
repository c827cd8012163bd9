import t from 'tap'
import { memoryLayer } from 'fastify-asc'
import { openApp } from '../../support/helpers.mjs'
import { cached, countHashes, get } from '../../support/http.mjs'

const USER = { name: 'Ada', password: 'secret' }
const fields = (...names) => ({
  type: 'object',
  properties: Object.fromEntries(names.map((name) => [name, { type: 'string' }]))
})
const user = (_request, reply) => reply.cachedGet('users', '1')
const shop = (t, settings) => openApp(t, { caches: { users: { get: () => USER, ...settings } } })

async function bodies (app, ...urls) {
  const seen = []
  for (const url of urls) seen.push((await get(app, url)).body)
  return seen
}

for (const hooked of [false, true]) {
  t.test(`a memory hit neither serialises nor hashes, ${hooked ? 'with' : 'without'} an onSend hook`, async (t) => {
    const app = await shop(t)
    const payloads = []
    let serialised = 0
    if (hooked) app.addHook('onSend', async (_request, _reply, payload) => { payloads.push(payload) })
    app.setReplySerializer((value) => `${++serialised} ${value.name}`)
    app.get('/value', user)
    app.get('/page', cached(), () => USER)
    app.get('/text', (_, reply) => reply.cachedGet('text', () => 'text'))
    app.get('/bytes', (_, reply) => reply.cachedGet('bytes', () => Buffer.from('bytes')))
    const hashes = countHashes(t)
    const expected = ['1 Ada', '2 Ada', 'text', 'bytes']
    for (let round = 0; round < 3; round++) {
      t.same(await bodies(app, '/value', '/page', '/text', '/bytes'), expected)
      t.same([serialised, hashes()], [2, 4])
    }
    if (hooked) {
      t.strictSame(
        payloads.slice(-4),
        ['1 Ada', '2 Ada', 'text', Buffer.from('bytes')],
        'hooks get the types that they would without the cache'
      )
    }
  })
}

t.test('a field that one route\'s schema hides never comes from another\'s bytes', async (t) => {
  const app = await shop(t)
  app.get('/admin', user)
  app.get('/public', { schema: { response: { 200: fields('name') } } }, user)
  const [all, some] = [JSON.stringify(USER), '{"name":"Ada"}']
  t.same(await bodies(app, '/admin', '/public', '/admin', '/public'), [all, some, all, some])
  const { etag } = (await get(app, '/admin')).headers
  t.equal((await get(app, '/public', { 'if-none-match': etag })).statusCode, 200)
})

t.test('each status and content type of a route has its own bytes', async (t) => {
  const app = await shop(t)
  const content = {
    'application/json': { schema: fields('name') },
    'application/full+json': { schema: fields('name', 'password') }
  }
  app.get('/', { schema: { response: { 200: { content }, 203: fields('password') } } }, (request, reply) => {
    return user(request, reply.code(request.query.code ?? 200).type(request.query.type ?? 'application/json'))
  })
  const urls = ['/?type=application/full%2Bjson', '/', '/?code=203']
  const expected = [JSON.stringify(USER), '{"name":"Ada"}', '{"password":"secret"}']
  t.same(await bodies(app, ...urls, ...urls), [...expected, ...expected])
})

t.test('content types from the request do not pile up bytes', async (t) => {
  const app = await shop(t)
  app.get('/:type', (request, reply) => user(request, reply.type(`application/${request.params.type}+json`)))
  const ask = (from) => bodies(app, ...Array.from({ length: 20 }, (_, index) => `/v${from + index}`))
  await ask(0)
  const { bytes } = app.asc.cache('users').stats()
  t.same(new Set(await ask(20)), new Set([JSON.stringify(USER)]))
  t.equal(app.asc.cache('users').stats().bytes, bytes)
})

t.test('preSerialization hooks and a reply\'s own serialiser apply on every hit', async (t) => {
  const app = await shop(t)
  app.get('/hook', {
    preSerialization: async (request, _reply, value) => request.query.hide ? { name: value.name } : value
  }, user)
  app.get('/own', (request, reply) => user(request, request.query.hide ? reply.serializer(({ name }) => name) : reply))
  const all = JSON.stringify(USER)
  t.same(await bodies(app, '/hook', '/hook?hide=1', '/hook'), [all, '{"name":"Ada"}', all])
  t.same(await bodies(app, '/own', '/own?hide=1', '/own'), [all, 'Ada', all])
})

t.test('a copy that the handler has changed goes out changed, with another tag', async (t) => {
  const app = await shop(t, { clone: true })
  app.get('/object', async (request, reply) => Object.assign(await user(request, reply), request.query))
  app.get('/bytes', async (request, reply) => {
    return (await reply.cachedGet('bytes', () => Buffer.from('aa'))).fill(request.query.name ?? 'a')
  })
  for (const url of ['/object', '/bytes']) {
    const plain = await get(app, url)
    const changed = await get(app, `${url}?name=Bo`, { 'if-none-match': plain.headers.etag })
    const again = await get(app, url)
    t.match(changed.body, 'Bo')
    t.same([again.body, again.headers.etag], [plain.body, plain.headers.etag])
  }
})

t.test('a hook that changes bytes in place does not change those that are kept', async (t) => {
  const app = await shop(t)
  let serialised = 0
  app.setReplySerializer(() => Buffer.from([65, 64 + ++serialised]))
  app.addHook('onSend', async (_request, _reply, payload) => { payload[0]++ })
  app.get('/value', user)
  app.get('/page', cached(), () => USER)
  t.same(
    await bodies(app, '/value', '/value', '/value', '/page', '/page', '/page'),
    ['BA', 'BA', 'BA', 'BB', 'BB', 'BB']
  )
})

t.test('what an error handler sends after a failed serialiser is not kept for the value', async (t) => {
  const app = await shop(t)
  let calls = 0
  app.setReplySerializer((value) => {
    if (++calls === 1) throw new Error('once')
    return value.name
  })
  app.setErrorHandler((_error, _request, reply) => { reply.code(200).send('sorry') })
  app.get('/', user)
  t.same(await bodies(app, '/', '/'), ['sorry', 'Ada'])
})

t.test('an error handler can send a cached value after a hook has failed', async (t) => {
  const app = await shop(t)
  app.addHook('onSend', async (_request, reply) => { if (reply.statusCode === 200) throw new Error('hook') })
  app.setErrorHandler((_error, _request, reply) => reply.code(503).cachedGet('apology', () => ({ sorry: true })))
  app.get('/', user)
  t.same(await bodies(app, '/', '/'), ['{"sorry":true}', '{"sorry":true}'])
})

t.test('a new value gets new bytes', async (t) => {
  const app = await shop(t)
  app.get('/', user)
  const { etag } = (await get(app, '/')).headers
  await app.asc.cache('users').set('1', { name: 'Bo' })
  t.same((await get(app, '/', { 'if-none-match': etag })).json(), { name: 'Bo' })
})

t.test('kept bytes count towards maxBytes, and leave with their entry', async (t) => {
  const maxBytes = 2 ** 20
  const app = await openApp(t, { layers: [memoryLayer({ maxBytes })] })
  app.setReplySerializer(() => 'x'.repeat(50_000))
  app.get('/:id', (request, reply) => reply.cachedGet(request.params.id, () => ({})))
  await get(app, '/first')
  t.ok(app.asc.stats().bytes > 50_000)
  await app.asc.clear('first')
  t.equal(app.asc.stats().bytes, 0)
  for (let id = 0; id < 60; id++) await get(app, `/${id}`)
  const { bytes, evictions } = app.asc.stats()
  t.ok(bytes <= maxBytes && evictions >= 39, `${bytes} bytes after ${evictions} evictions`)
})
