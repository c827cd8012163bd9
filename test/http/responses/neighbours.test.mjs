// Plugins that put something of one user on the request. A public route stays cached beside each.
import cookie from '@fastify/cookie'
import helmet from '@fastify/helmet'
import jwt from '@fastify/jwt'
import { fastifyRequestContext, requestContext } from '@fastify/request-context'
import session from '@fastify/session'
import { TypeBoxValidatorCompiler } from '@fastify/type-provider-typebox'
import t from 'tap'
import { Type } from 'typebox'
import { ascPlugin } from 'fastify-asc'
import { openApp } from '../../support/helpers.mjs'
import { cached, get, HIT, route, statusOf } from '../../support/http.mjs'
import { bodiesFor, noticesInto, reasonsOf } from './support.mjs'

const secret = 'a secret of no fewer than 32 characters'

for (const order of ['before', 'after']) {
  async function open (t, plugins, logging) {
    const notices = []
    const app = await openApp(t, undefined, noticesInto(notices, logging))
    const all = order === 'before' ? [...plugins, [ascPlugin]] : [[ascPlugin], ...plugins]
    for (const [plugin, settings] of all) await app.register(plugin, settings)
    return { app, notices, everyones: route(app, '/public', cached(), () => 'page') }
  }

  t.test(`@fastify/jwt, registered ${order} the plugin`, async (t) => {
    const verify = { extractToken: ({ headers }) => headers['x-who'] }
    const { app, everyones } = await open(t, [[jwt, { secret, verify }]])
    const onRequest = (request) => request.jwtVerify()
    const me = ({ user }) => user.name
    const routes = {
      '/hook': route(app, '/hook', { ...cached(), onRequest }, me),
      '/handler': route(app, '/handler', cached(), async (request) => await request.jwtVerify() && me(request)),
      '/partition': route(app, '/partition', { ...cached({ partition: me }), onRequest }, me)
    }
    const tokens = ['a', 'b'].map((name) => app.jwt.sign({ name }))
    for (const url of Object.keys(routes)) t.same(await bodiesFor(app, [...tokens, ...tokens], url), [...'abab'], url)
    t.equal((await get(app, '/handler')).statusCode, 400)
    await bodiesFor(app, tokens, '/public')
    t.same([everyones, ...Object.values(routes)].map(({ runs }) => runs), [1, 4, 5, 2])
  })

  t.test(`@fastify/session, registered ${order} the plugin`, async (t) => {
    const settings = { secret, cookie: { secure: false } }
    const eager = await open(t, [[cookie], [session, settings]])
    await bodiesFor(eager.app, ['a', 'b', 'c'], '/public')
    t.same([eager.everyones.runs, reasonsOf(eager.notices)], [3, ['cookie']])
    t.match(eager.notices[0].msg, 'saveUninitialized: false')

    const { app, everyones, notices } = await open(t, [[cookie], [session, { ...settings, saveUninitialized: false }]])
    route(app, '/id', cached(), ({ session }) => session.sessionId)
    await bodiesFor(app, ['a', 'b'], '/public')
    t.equal(new Set(await bodiesFor(app, ['a', 'a'], '/id')).size, 2)
    t.same([everyones.runs, reasonsOf(notices)], [1, ['read']])
  })

  t.test(`@fastify/helmet with nonces, registered ${order} the plugin`, async (t) => {
    const { app, notices } = await open(t, [[helmet, { enableCSPNonces: true }]])
    route(app, '/script', cached(), (_, reply) => reply.cspNonce.script)
    const policyOf = ({ headers }) => headers['content-security-policy']
    for (const answer of [await get(app, '/script'), await get(app, '/script')]) {
      t.match(policyOf(answer), `'nonce-${answer.body}'`)
    }
    const [miss, hit] = [await get(app, '/public'), await get(app, '/public')]
    t.not(policyOf(hit), policyOf(miss))
    t.same([statusOf(hit), reasonsOf(notices)], [HIT, ['read']])
  })

  t.test(`@fastify/request-context, registered ${order} the plugin`, async (t) => {
    const defaultStoreValues = ({ id, headers }) => ({ id, who: headers['x-who'] })
    const mixin = () => ({ id: requestContext.get('id') })
    const { app } = await open(t, [[fastifyRequestContext, { defaultStoreValues }]], { mixin })
    const own = route(app, '/own', cached(), async () => await null ?? requestContext.get('who'))
    const logging = route(app, '/logging', cached(), () => app.log.info('a line') ?? 'page')
    t.same(await bodiesFor(app, [...'abab'], '/own'), [...'abab'])
    await bodiesFor(app, [...'ab'], '/logging')
    t.same([own.runs, logging.runs], [2, 1])
  })
}

t.test('schemas and a type provider', async (t) => {
  const app = await openApp(t, {})
  const schema = {
    params: Type.Object({ id: Type.Number() }),
    querystring: Type.Object({ order: Type.Optional(Type.String({ default: 'name' })) }),
    headers: Type.Object({ 'x-who': Type.String() }),
    response: { 200: Type.Object({ id: Type.Number() }) }
  }
  for (const [path, validatorCompiler] of [['/ajv', undefined], ['/typebox', TypeBoxValidatorCompiler]]) {
    route(app, `${path}/:id`, { ...cached(), schema, validatorCompiler }, ({ params, query }, _reply, run) => {
      return { id: params.id + run, order: query.order }
    })
  }
  for (const url of ['/ajv/1', '/typebox/1']) t.same(await bodiesFor(app, [...'ab'], url), ['{"id":2}', '{"id":2}'])
})
