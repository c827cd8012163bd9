// A response is divided by what its handler reads of the request, or is not shared.
import { inspect } from 'node:util'
import { asClass, asFunction, asValue, createContainer } from 'awilix'
import t from 'tap'
import { openApp } from '../../support/helpers.mjs'
import { BYPASS, cached, get, HIT, listen, route, send, statusOf } from '../../support/http.mjs'
import { bodiesFor, noticesInto, reasonsOf } from './support.mjs'

const USERS = [undefined, 'a', 'b', 'a', undefined, 'b']
const EXPECTED = USERS.map(String)
const kWho = Symbol('who')
const kept = new WeakMap()
const whoOf = (request) => request.headers['x-who']

class Account {
  constructor (name) { this.name = name }
}

class Roles extends Set {}

class Secretive {
  #name
  constructor (name) { this.#name = name }
  get name () { return this.#name }
}

/** A hook that does `put` for a request that says who it is. */
const hook = (put) => async (request, reply) => {
  if (whoOf(request) !== undefined) put(whoOf(request), request, reply)
}
const register = (make) => hook((who, request) => request.diScope.register({ who: make(who, request) }))
const resolve = ({ diScope }) => diScope.resolve('who', { allowUnregistered: true })

async function open (t, [preHandler, read, prepare], response = true) {
  const notices = []
  const app = await openApp(t, {}, noticesInto(notices))
  prepare?.(app)
  const page = route(app, '/', { ...cached(response), preHandler: preHandler ?? [] }, async (request, reply) => {
    return String(await read(request, reply))
  })
  return { app, page, notices }
}

let putAside
const DIVIDED = {
  'a header': [null, whoOf],
  'a header, after an await': [null, async (request) => await null ?? whoOf(request)],
  'a header of the raw request': [null, (request) => whoOf(request.raw)],
  'a header through the reply': [null, (_, reply) => whoOf(reply.request)],
  'a header that it then deletes': [null, ({ headers }) => [headers['x-who'], delete headers['x-who']][0]],
  'headers that a hook has kept': [
    null,
    (request) => kept.get(request)['x-who'],
    (app) => app.addHook('onRequest', async (request) => { kept.set(request, request.headers) })
  ],
  'a header that a hook has added': [
    hook((who, request) => { request.headers = { added: who } }), ({ headers }) => headers.added
  ],
  'a property': [hook((who, request) => { request.who = who }), ({ who }) => who],
  'a property, if it is there': [
    hook((who, request) => { request.who = who }), (request) => 'who' in request ? request.who : undefined
  ],
  'a decorator': [
    hook((who, request) => { request.who = { name: who } }),
    (request) => (request.getDecorator?.('who') ?? request.who)?.name,
    (app) => app.decorateRequest('who', null)
  ],
  'a getter': [
    hook((who, request) => kept.set(request, who)),
    ({ who }) => who,
    (app) => app.decorateRequest('who', { getter () { return kept.get(this) } })
  ],
  'a method that reads a header': [
    null, (request) => request.who(), (app) => app.decorateRequest('who', function () { return whoOf(this) })
  ],
  'a symbol': [hook((who, request) => { request[kWho] = who }), (request) => request[kWho]],
  'an instance': [hook((who, request) => { request.who = new Account(who) }), ({ who }) => who?.name],
  'a Map': [hook((who, request) => { request.who = new Map([[1, who]]) }), ({ who }) => who?.get(1)],
  'one of the app\'s objects': [
    hook((who, request) => { request.who = request.server[who] }),
    ({ who }) => who?.name,
    (app) => app.decorate('a', new Secretive('a')).decorate('b', new Secretive('b'))
  ],
  'a parameter that a hook has set': [hook((who, { params }) => { params.who = who }), ({ params }) => params.who],
  'a query that a hook has changed': [hook((who, { query }) => { query.who = who }), ({ query }) => query.who],
  'the raw request': [hook((who, { raw }) => { raw.who = who }), ({ raw }) => raw.who],
  'a name with an underscore on the raw request': [hook((who, { raw }) => { raw._who = who }), ({ raw }) => raw._who],
  'a symbol on the raw request': [hook((who, { raw }) => { raw[kWho] = who }), ({ raw }) => raw[kWho]],
  'the reply': [hook((who, _, reply) => { reply.locals = { who } }), (_, reply) => reply.locals?.who],
  'the raw reply': [
    async (request, { raw }) => { raw.locals = { who: whoOf(request) } }, (_, { raw }) => raw.locals.who
  ],
  'a header of the reply': [hook((who, _, reply) => reply.header('who', who)), (_, reply) => reply.getHeader('Who')],
  'a header of the raw reply': [
    hook((who, _, { raw }) => raw.setHeader('who', who)), (_, { raw }) => raw.getHeader('who')
  ],
  'the raw request of the raw reply': [hook((who, { raw }) => { raw.who = who }), (_, { raw }) => raw.req.who],
  'the raw request, which a hook has put aside': [
    async (request) => { putAside = Object.assign(request.raw, { who: whoOf(request) }) }, () => putAside.who
  ],
  'a property that cannot be redefined': [
    hook((value, request) => Object.defineProperty(request, 'who', { value })), ({ who }) => who
  ],
  'such a property of the raw request': [
    hook((value, { raw }) => Object.defineProperty(raw, 'who', { value })), ({ raw }) => raw.who
  ],
  'such a property of the reply': [
    hook((value, _, reply) => Object.defineProperty(reply, 'who', { value })), (_, { who }) => who
  ],
  'a value in the scope': [register(asValue), resolve],
  'a value in a cradle that a hook has left on the request': [
    register(asValue),
    ({ services }) => services.who,
    (app) => {
      app.diContainer.register({ who: asValue(undefined) })
      app.addHook('onRequest', async (request) => { request.services = request.diScope.cradle })
    }
  ],
  'a factory in the scope': [
    register((who) => asFunction(() => new Account(who))), (request) => resolve(request)?.name
  ],
  'a service that takes the request': [
    async (request) => { request.diScope.register({ request: asValue(request) }) },
    (request) => resolve(request).name(),
    (app) => app.diContainer.register({ who: asFunction(({ request }) => ({ name: () => whoOf(request) })).scoped() })
  ],
  'a service that a hook has filled in': [
    hook((who, request) => { resolve(request).name = who }),
    (request) => resolve(request).name,
    (app) => app.diContainer.register({ who: asFunction(() => new Account()).scoped() })
  ],
  'a scope that a hook has put in place': [
    hook((who, request) => { request.diScope = createContainer().register({ who: asValue(who) }).createScope() }),
    resolve
  ]
}

for (const [name, shape] of Object.entries(DIVIDED)) {
  t.test(`${name} divides the responses`, async (t) => {
    for (const users of [USERS, USERS.slice(1)]) {
      const { app, page, notices } = await open(t, shape)
      t.same([await bodiesFor(app, users), page.runs], [users.map(String), 3])
      t.same(reasonsOf(notices).filter((reason) => reason !== 'divided'), [])
    }
  })
}

const always = (put) => async (request, reply) => { put(whoOf(request), request, reply) }
const NOT_SHARED = {
  'all the request headers at once': [null, ({ headers }) => ({ ...headers })['x-who']],
  'all the request headers at once, which it clones': [null, ({ headers }) => structuredClone(headers)['x-who']],
  'all the request headers at once, which it inspects': [null, ({ headers }) => /'(.)'/.exec(inspect(headers))?.[1]],
  'all the reply headers at once': [
    hook((who, _, reply) => reply.header('who', who)), (_, reply) => reply.getHeaders().who
  ],
  'request.raw.rawHeaders': [null, ({ raw }) => raw.rawHeaders.find((text) => /^[ab]$/.test(text))],
  'request.id': [null, (request) => request.id && whoOf(request)],
  'request.socket': [null, (request) => request.socket && whoOf(request)],
  'request.who, a function': [always((who, request) => { request.who = () => who }), (request) => request.who()],
  'request.who, with private fields': [
    always((who, request) => { request.who = new Secretive(who) }), ({ who }) => who.name
  ],
  'request.who, a kind of Set': [
    always((who, request) => { request.who = Object.assign(new Roles(), { name: who }) }), ({ who }) => who.name
  ],
  'reply.serializer': [always((who, _, reply) => reply.type('text/x-who').serializer(() => String(who))), () => ''],
  'request.who, a promise': [always((who, request) => { request.who = Promise.resolve(who) }), ({ who }) => who],
  '"who", which a hook left in request.diScope': [
    always((who, { diScope }) => diScope.register({ who: asFunction(() => ({ name: () => who })) })),
    (request) => resolve(request).name()
  ]
}

for (const [name, shape] of Object.entries(NOT_SHARED)) {
  t.test(`a handler that reads ${name} is not shared, and is told once`, async (t) => {
    const { app, page, notices } = await open(t, shape)
    t.same(await bodiesFor(app, USERS), EXPECTED)
    t.ok(page.runs >= USERS.length)
    t.same(notices.map(({ reason, level }) => [reason, level]), [['read', 40]])
    t.match(notices[0].msg, `route GET /: a response was not stored, because its handler reads ${name.split(',')[0]}`)
    t.match(notices[0].msg, /response\.partition.*response\.shared/)
  })
}

t.test('shared and partition vouch for all but the headers that are read by name', async (t) => {
  for (const response of [{ shared: true }, { partition: () => 'all' }]) {
    const read = (request) => [request.id, request.ip, request.who(), { ...request.headers }] && request.headers.tongue
    const { app, page } = await open(t, [always((who, request) => { request.who = () => who }), read], response)
    for (const [who, tongue] of [['a', 'en'], ['b', 'en'], ['a', 'de'], ['b', 'de']]) {
      t.equal((await get(app, '/', { 'x-who': who, tongue })).body, tongue)
    }
    t.equal(page.runs, 2)
  }
})

t.test('a shared route whose handler reads the user is told so once', async (t) => {
  const signIn = hook((who, request) => { request.user = who })
  for (const [read, expected] of [[({ user }) => user, ['shared']], [() => 'page', []]]) {
    const { app, notices } = await open(t, [signIn, read], { shared: true })
    await bodiesFor(app, ['a', 'b'])
    t.same(reasonsOf(notices), expected)
  }
})

t.test('what the partition setting reads does not divide a partition', async (t) => {
  const partition = ({ headers }) => headers['x-who'][0]
  const app = await openApp(t, { partition, caches: { plans: { get: (_, { partition }) => partition } } })
  const page = route(app, '/', cached(), (_, reply) => reply.cachedGet('plans', 1))
  t.same([await bodiesFor(app, ['a1', 'a2', 'b1']), page.runs], [['a', 'a', 'b'], 2])
})

t.test('what Node reads of the request to write a header does not count', async (t) => {
  const link = '</a.css>; rel=preload; as=style'
  const { app, page } = await open(t, [null, (_, { raw }) => {
    raw.writeEarlyHints({ link })
    raw.setHeader('x-a', '1').appendHeader('x-b', '2').setHeaders(new Map([['x-c', '3']]))
  }])
  const url = await listen(app)
  await send(url)
  t.same([statusOf(await send(url)), page.runs], [HIT, 1])
})

t.test('a header that was read is named in Vary, on a hit too', async (t) => {
  const { app } = await open(t, [null, whoOf])
  const answers = [await get(app, '/'), await get(app, '/')]
  t.same([answers.map(({ headers }) => headers.vary), statusOf(answers[1])], [['x-who', 'x-who'], HIT])
})

t.test('a handler that reads more for some requests is divided further', async (t) => {
  const { app, page } = await open(t, [null, ({ headers }) => headers.a && `${headers.a} ${headers.b}`])
  const requests = [{ b: 1 }, { a: 1, b: 1 }, { a: 1, b: 2 }, { a: 2, b: 2 }, { b: 2 }]
  for (const headers of [...requests, ...requests]) {
    t.equal((await get(app, '/', headers)).body, String(headers.a && `${headers.a} ${headers.b}`))
  }
  t.equal(page.runs, 4)
})

t.test('the address and the protocol divide the responses, and the log says so once', async (t) => {
  const notices = []
  const app = await openApp(t, {}, { trustProxy: true, ...noticesInto(notices) })
  const page = route(app, '/', cached(), ({ ip, protocol }) => `${protocol} ${ip}`)
  for (const expected of ['http 127.0.0.2', 'https 127.0.0.2', 'http 127.0.0.3', 'https 127.0.0.2']) {
    const [protocol, ip] = expected.split(' ')
    t.equal((await get(app, '/', { 'x-forwarded-proto': protocol, 'x-forwarded-for': ip })).body, expected)
  }
  t.same([page.runs, reasonsOf(notices)], [3, ['divided']])
})

t.test('a header that no two requests agree in gets a warning', async (t) => {
  const { app, notices } = await open(t, [null, whoOf])
  await bodiesFor(app, Array.from({ length: 105 }, (_, index) => `${index}`))
  t.same(reasonsOf(notices), ['unique'])
})

const QUERY_READS = {
  'by name': ({ query }) => query.who,
  'with the rest': ({ query }) => JSON.parse(JSON.stringify(query)).who,
  'in a clone': ({ query }) => structuredClone(query).who,
  'from the URL': ({ url }) => /who=(\w)/.exec(url)?.[1]
}

for (const [name, read] of Object.entries(QUERY_READS)) {
  t.test(`a parameter that the key leaves out divides the responses if it is read ${name}`, async (t) => {
    for (const response of [{ query: ['page'] }, { ignoreQuery: ['w*'] }]) {
      const { app } = await open(t, [null, read], response)
      const answers = []
      for (const who of USERS) answers.push(await get(app, who === undefined ? '/' : `/?who=${who}`))
      t.same([answers.map(({ body }) => body), answers.slice(3).map(statusOf)], [EXPECTED, [HIT, HIT, HIT]])
    }
  })
}

t.test('what a preSerialization hook or an error handler reads counts too', async (t) => {
  const app = await openApp(t, {})
  const preSerialization = async (request) => [whoOf(request)]
  const errorHandler = (_error, request, reply) => reply.code(404).send([whoOf(request)])
  route(app, '/hook', { ...cached(), preSerialization })
  route(app, '/error', { ...cached(), errorHandler }, () => { throw new Error('none') })
  for (const url of ['/hook', '/error']) t.same(await bodiesFor(app, ['a', 'b', 'a'], url), ['["a"]', '["b"]', '["a"]'])
})

t.test('a status, type or serialiser that a hook has chosen divides the responses', async (t) => {
  const app = await openApp(t, {})
  const CHOICES = { a: (reply) => reply.code(203), b: (reply) => reply.type('text/x-b').serializer(() => 'b') }
  const preHandler = hook((who, _, reply) => CHOICES[who](reply))
  const page = route(app, '/', { ...cached({ shared: true }), preHandler }, () => [])
  const seen = []
  for (const who of USERS) seen.push(await get(app, '/', who && { 'x-who': who }))
  const expected = USERS.map((who) => ({ a: '203 []', b: '200 b' })[who] ?? '200 []')
  t.same([seen.map(({ statusCode, body }) => `${statusCode} ${body}`), page.runs], [expected, 3])
})

t.test('a header that hooks set for some requests is changed on a hit as the handler would change it', async (t) => {
  const preHandler = hook((who, _, { raw }) => raw.setHeader('link', who))
  const CHANGES = [
    [(reply) => reply.removeHeader('link'), () => 'undefined'],
    [({ raw }) => raw.removeHeader('link'), () => 'undefined'],
    [({ raw }) => raw.appendHeader('link', 'own'), (who) => who === undefined ? 'own' : `${who},own`]
  ]
  for (const [change, expected] of CHANGES) {
    const { app } = await open(t, [preHandler, (_, reply) => Boolean(change(reply))])
    for (const who of USERS) t.equal(String((await get(app, '/', who && { 'x-who': who })).headers.link), expected(who))
  }
})

t.test('a request with a user bypasses the cache and is private, and a placeholder is no user', async (t) => {
  for (const placeholder of [null, '']) {
    const prepare = (app) => app.decorateRequest('user', placeholder)
    const { app, page, notices } = await open(t, [hook((who, request) => { request.user = who }), () => 1, prepare])
    await bodiesFor(app, USERS)
    const answer = await get(app, '/', { 'x-who': 'a' })
    t.same([statusOf(answer), answer.headers['cache-control'], page.runs], [BYPASS, 'private', 6])
    t.same(reasonsOf(notices), ['credentials'])
  }
})

class Catalogue {
  constructor ({ database }) { this.database = database }
}

const ORDINARY = {
  'logs the request through a child with another level': [null, (req) => {
    req.log.child({}, { level: 'debug' }).debug({ req })
    return 'page'
  }],
  'looks for a nonce where there is none': [null, (_, reply) => reply.cspNonce?.script ?? 'page'],
  'reads what is in the key': [null, ({ params, query, url, method, host, hostname, port, routeOptions, body }) => {
    return [params, query, url, method, host, hostname, port, routeOptions.url, body] && 'page'
  }],
  'logs the request': [null, (request, reply) => {
    request.log.info({ req: request, res: reply, headers: request.headers }, 'headers: %j', request.headers)
    request.log.child({ req: request }).info(request)
    request.server.log.info({ req: request })
    return 'page'
  }],
  'reads what it has set itself': [
    hook((who, request) => { request.who = who }), (request) => (request.who = 'page') && request.who
  ],
  'leaves alone what hooks have put there': [always((who, request) => {
    request.who = () => who
    request.diScope.register({ who: asValue(request.id), request: asValue(request) })
  }), ({ diScope }) => diScope.resolve('catalogue').database.name],
  'uses a class that a hook registers': [
    always((_, { diScope }) => diScope.register({ who: asClass(Catalogue).scoped() })),
    (request) => resolve(request).database.name
  ],
  'uses a service that a hook has used': [
    always((_, { diScope }) => diScope.resolve('catalogue')), ({ diScope }) => diScope.cradle.catalogue.database.name
  ],
  'uses a cache that a hook has put on the request': [
    always((_, request) => { request.pages = request.server.asc }), ({ pages }) => pages.get(1, () => 'page')
  ],
  'uses a logger that a hook has made': [
    always((who, request) => { request.audit = request.log.child({ who }) }), ({ audit }) => audit.info('x') ?? 'page'
  ],
  'listens to its signal': [null, ({ signal, raw }) => signal?.aborted || raw.destroyed === 'never' || 'page']
}

for (const [name, [preHandler, read]] of Object.entries(ORDINARY)) {
  t.test(`a handler that ${name} stays cached for all`, async (t) => {
    const prepare = ({ diContainer }) => diContainer.register({
      database: asFunction(() => new Secretive('page')).singleton(),
      catalogue: asClass(Catalogue).scoped()
    })
    const { app, page, notices } = await open(t, [preHandler, read, prepare])
    const url = await listen(app)
    for (const who of ['a', 'b']) t.equal((await send(url, { headers: { 'x-who': who } })).body, 'page')
    t.same([page.runs, notices], [1, []])
  })
}

t.test('a handler that returns nothing stays cached, although Fastify then looks at the socket', async (t) => {
  const app = await openApp(t, {})
  const page = route(app, '/', cached(), async (_, reply) => { reply.code(204) })
  const url = await listen(app)
  t.same([(await send(url)).statusCode, (await send(url)).statusCode, page.runs], [204, 204, 1])
})

t.test('the request, the reply and the logger are as they were once the handler has answered', async (t) => {
  const app = await openApp(t, {}, noticesInto([]))
  const looks = []
  const look = async (request, reply) => {
    const objects = [request, reply, request.raw, request.raw.headers]
    const descriptors = objects.flatMap((one) => Object.values(Object.getOwnPropertyDescriptors(one)))
    const getters = descriptors.flatMap(({ get }) => get ?? [])
    looks.push([...objects.map(Object.getPrototypeOf), ...getters, app.log.info])
  }
  route(app, '/', { ...cached(), preHandler: look, onSend: look }, ({ raw }) => String(whoOf(raw)))
  await get(app, '/')
  t.same(looks[1].map((one, index) => one === looks[0][index]), looks[0].map(() => true))
})

t.test('the headers and the query look to a watched handler as they do to any other', async (t) => {
  const app = await openApp(t, {})
  const handler = ({ headers, query }) => {
    headers.added = 'x'
    return [Object.entries(headers), { ...query }, 'a' in query, Object.hasOwn(headers, 'host'), String(headers)]
  }
  app.get('/plain', handler).get('/watched', cached({ query: ['b'] }), handler)
  t.equal((await get(app, '/watched?a=1&b=2')).body, (await get(app, '/plain?a=1&b=2')).body)
})
