// One user must never get another's response.
import { Readable } from 'node:stream'
import cookie from '@fastify/cookie'
import t from 'tap'
import { eventually, openApp, settle } from '../../support/helpers.mjs'
import { arrivals, BYPASS, cached, get, HIT, listen, route, send, statusOf } from '../../support/http.mjs'
import { noticesInto } from './support.mjs'

const whoAsks = ({ headers }) => headers.authorization ?? headers.cookie ?? 'anyone'
const partition = ({ headers }) => headers['x-user']

for (const header of ['authorization', 'cookie']) {
  t.test(`a request with ${header} neither reads nor fills the cache`, async (t) => {
    const app = await openApp(t, { http: { privacy: 'public' } })
    route(app, '/', cached(), whoAsks)
    const answers = []
    for (const headers of [{ [header]: 'a' }, {}, { [header]: 'b' }]) answers.push(await get(app, '/', headers))
    t.same(answers.map(({ body }) => body), ['a', 'anyone', 'b'])
    t.equal(statusOf(answers[2]), BYPASS)
  })

  t.test(`a request with ${header} is served if the route says that all get the same`, async (t) => {
    const app = await openApp(t, {})
    route(app, '/shared', cached({ shared: true }))
    route(app, '/public', cached(true, { http: { privacy: 'public' } }))
    for (const url of ['/shared', '/public']) {
      await get(app, url, { [header]: 'a' })
      t.equal(statusOf(await get(app, url, { [header]: 'b' })), HIT)
    }
  })
}

t.test('a partition keeps each user\'s response, private ones too, and one that is missing is an error', async (t) => {
  const app = await openApp(t, {})
  const page = route(app, '/', cached(true, { partition }), (request, reply) => {
    return reply.header('cache-control', 'private').send(partition(request))
  })
  for (const user of ['a', 'b', 'a', 'b']) {
    t.equal((await get(app, '/', { 'x-user': user, authorization: user })).body, user)
  }
  t.same([(await get(app, '/')).json().code, page.runs], ['ASC_ERR_PARTITION', 2])
})

t.test('a WebSocket handshake reaches the handler', async (t) => {
  const app = await openApp(t, {})
  route(app, '/', cached())
  await get(app, '/')
  t.equal(statusOf(await get(app, '/', { upgrade: 'WebSocket' })), BYPASS)
})

t.test('a hook that authenticates runs for a hit and for a waiting request, wherever it was added', async (t) => {
  const app = await openApp(t, {})
  const refuse = (name) => async ({ headers }, reply) => headers.refuse === name && reply.code(401).send('refused')
  let page
  await app.register(async (child) => {
    page = route(child, '/', { ...cached(), preHandler: refuse('route') })
    child.addHook('preHandler', refuse('child'))
  })
  app.addHook('preHandler', refuse('root'))
  const refusal = async (name) => (await get(app, '/', { refuse: name })).body
  const refusals = () => Promise.all(['route', 'child', 'root'].map(refusal))
  const hold = page.hold()
  const first = get(app, '/').then(statusOf)
  await hold.entered
  t.same(await refusals(), ['refused', 'refused', 'refused'])
  hold.open()
  await first
  t.same([await refusals(), statusOf(await get(app, '/'))], [['refused', 'refused', 'refused'], HIT])
})

const withHeader = (name, value) => ({ handler: (reply, body) => reply.header(name, value).send(body) })
const lateHeader = (name, value) => ({ options: { onSend: async (_request, reply) => { reply.header(name, value) } } })
const withStatus = (code) => ({ handler: (reply, body) => reply.code(code).send(body) })
const madeFrom = (name) => ({ handler: ({ request }, body) => request.diScope.resolve(name).get(1).then(() => body) })
const hookCookie = { onRequest: async (_request, reply) => { reply.setCookie('id', 'hook') } }
const UNSHARED = {
  'sets a cookie by header': withHeader('set-cookie', 'a=1'),
  'sets a cookie through @fastify/cookie': { handler: (reply, body) => reply.setCookie('a', '1').send(body) },
  'sets a cookie on the raw response': { handler: (reply, body) => reply.raw.setHeader('set-cookie', 'a=1') && body },
  'replaces a hook\'s cookie': {
    options: hookCookie, handler: (reply, body) => reply.setCookie('id', 'own').send(body)
  },
  'sets a cookie beside a hook\'s': { options: hookCookie, ...withHeader('set-cookie', 'a=1') },
  'gets a session cookie in onSend': {
    options: { ...hookCookie, onSend: async (_request, reply) => { reply.setCookie('session', '1') } }
  },
  'says no-store': withHeader('cache-control', 'max-age=5, No-Store'),
  'says private': withHeader('cache-control', 'private="x-name"'),
  'says private, which a hook overwrites': {
    ...withHeader('cache-control', 'private'), ...lateHeader('cache-control', 'max-age=5')
  },
  'is made no-store by a hook': lateHeader('cache-control', 'no-store'),
  'is private by its setting': { options: cached(true, { http: { privacy: 'private' } }) },
  'has Vary: *': withHeader('vary', 'Accept, *'),
  'gets Vary: * from a hook': lateHeader('vary', '*'),
  'gets another status from a hook': { options: { onSend: async (_request, reply) => { reply.code(403) } } },
  'has a trailer': { handler: (reply, body) => reply.trailer('x-end', async () => '1').send(body) },
  'is a stream': { handler: (_reply, body) => Readable.from([body]) },
  'is a fetch Response': { handler: (_reply, body) => new Response(body) },
  'is hijacked': { handler: (reply, body) => { reply.hijack().raw.end(body) } },
  'is written to the raw response': { handler: (reply, body) => { reply.raw.end(body) } },
  'is made from a partitioned cache': madeFrom('own'),
  'is made from a request-scoped cache': madeFrom('brief'),
  'follows a hook\'s read of a partitioned cache': {
    options: { preHandler: async ({ diScope }) => { await diScope.resolve('own').get(1) } }
  },
  ...Object.fromEntries([201, 206, 302, 400, 401, 403, 429].map((code) => [`has status ${code}`, withStatus(code)]))
}

for (const [name, { options, handler = (_reply, body) => body }] of Object.entries(UNSHARED)) {
  t.test(`a response that ${name} is neither shared nor stored`, async (t) => {
    const caches = { own: { get: () => 1, partition }, brief: { get: () => 1, scope: 'request' } }
    const notices = []
    const app = await openApp(t, { caches }, noticesInto(notices))
    await app.register(cookie)
    const arrived = arrivals(app)
    // The cache cannot see this way to the user, so only the rule in question keeps the responses apart.
    const users = new WeakMap()
    app.addHook('onRequest', async (request) => { users.set(request, partition(request)) })
    const page = route(app, '/', { ...cached(), ...options }, (request, reply) => handler(reply, users.get(request)))
    const url = await listen(app)
    const ask = async (user) => (await send(url, { headers: { 'x-user': user } })).body
    const hold = page.hold()
    const first = ask('a')
    await hold.entered
    const waiting = [ask('b'), ask('c')]
    await eventually(() => arrived.count === 3)
    await settle()
    t.equal(page.runs, 1, 'the others wait')
    hold.open()
    t.same([await first, ...await Promise.all(waiting), await ask('d')], ['a', 'b', 'c', 'd'])
    t.equal(notices.length, 1, 'the log says why, once')
  })
}
